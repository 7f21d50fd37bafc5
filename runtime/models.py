"""What a node has learned: named arrays and plain facts, in an .npz file with no pickle."""

import hashlib
import io
import json
import stat
import zipfile
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from runtime.errors import ParameterError
from runtime.memory import require_memory

VERSION = 2
_HEADER = "model.json"


@dataclass(frozen=True)
class Model:
    node_type: str
    inputs: int  # the width of the stream that it was trained on
    arrays: dict[str, NDArray[Any]]
    facts: dict[str, Any] = field(default_factory=dict)
    upstream: dict[str, str] = field(default_factory=dict)  # the settings it was trained behind
    training: str = ""  # the same in all models that were saved together
    old_digest: str = ""  # of an upgraded model, as it was stored: checkpoints know it by that

    def array(self, name: str, *shape: int, dtype: DTypeLike = np.float32) -> NDArray[Any]:
        """A stored array, checked: kernels trust the shapes and types that they are given."""
        found = self.arrays.get(name)
        if found is None or found.shape != shape or found.dtype.kind not in "iuf":
            raise ParameterError("model", f"is damaged: it has no '{name}' of shape {list(shape)}")
        with np.errstate(invalid="ignore", over="ignore"):
            typed = found.astype(dtype)
        if not np.all(np.isfinite(typed)):
            raise ParameterError("model", f"is damaged: its '{name}' is not finite")
        if typed.dtype.kind != "f" and not np.array_equal(typed, found):
            raise ParameterError("model", f"is damaged: its '{name}' does not fit {typed.dtype}")
        return typed

    def shape(self, name: str, dimensions: int = 1) -> tuple[int, ...]:
        """Of an array whose size training chose; zeros where it learned nothing of the kind."""
        found = np.shape(self.arrays.get(name, ()))
        return found if len(found) == dimensions else (0,) * dimensions

    def digest(self) -> str:
        """Changes with the labels and with any array."""
        digest = hashlib.sha256(repr(self.texts("labels")).encode())
        for key in sorted(self.arrays):
            digest.update(self.arrays[key].tobytes())
        return self.old_digest or digest.hexdigest()[:12]

    def texts(self, name: str) -> tuple[str, ...]:
        """A stored list of names; empty if there is none."""
        found = self.facts.get(name, [])
        if not isinstance(found, list) or not all(isinstance(item, str) for item in found):
            raise ParameterError("model", f"is damaged: its '{name}' is not a list of names")
        return tuple(found)

    def to_bytes(self) -> bytes:
        """The file's content. Entries carry no date, so equal models give equal files."""
        header = {
            "version": VERSION,
            "type": self.node_type,
            "inputs": self.inputs,
            "facts": self.facts,
            "upstream": self.upstream,
        }
        known_by = {"training": self.training, "old_digest": self.old_digest}
        header |= {key: text for key, text in known_by.items() if text}
        content = io.BytesIO()
        with zipfile.ZipFile(content, "w") as archive:
            archive.writestr(zipfile.ZipInfo(_HEADER), json.dumps(header, indent=1))
            for name, array in self.arrays.items():
                with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w") as entry:
                    np.lib.format.write_array(entry, np.asarray(array), allow_pickle=False)
        return content.getvalue()


def read_model(path: Path) -> Model:
    try:
        if not stat.S_ISREG(path.stat().st_mode):  # opening a pipe would wait for ever
            raise ParameterError("model", f"{path} is not a file, but a folder, pipe or device")
        with zipfile.ZipFile(path) as archive:
            require_memory(sum(entry.file_size for entry in archive.infolist()), "model")
            header = json.loads(archive.read(_HEADER))
            if header["version"] not in (1, VERSION):
                raise ParameterError(
                    "model",
                    f"{path} has format version {header['version']}, and this release reads "
                    f"versions 1 to {VERSION}; upgrade Spikeline",
                )
            arrays = {
                name.removesuffix(".npy"): np.lib.format.read_array(archive.open(name))
                for name in archive.namelist()
                if name != _HEADER
            }
        facts, upstream = dict(header["facts"]), dict(header["upstream"])
        node_type, training = str(header["type"]), str(header.get("training", ""))
        inputs, old_digest = int(header["inputs"]), str(header.get("old_digest", ""))
        model = Model(node_type, inputs, arrays, facts, upstream, training, old_digest)
        return _from_version_1(model) if header["version"] == 1 else model
    except ParameterError:
        raise
    except FileNotFoundError:
        raise ParameterError(
            "model", f"{path} does not exist, so the node is untrained; run `runtime train`"
        ) from None
    except OSError as error:
        raise ParameterError("model", f"cannot read {path}: {error.strerror or error}") from None
    except Exception:  # zipfile, json and numpy each raise several kinds
        raise ParameterError("model", f"{path} is damaged, or is not a Spikeline model") from None


def _from_version_1(model: Model) -> Model:
    """Version 1 kept every array as float32, and its first release lacked some keys."""
    arrays = dict(model.arrays)
    if model.node_type == "forecast":
        arrays.setdefault("follow", np.zeros(1, np.float32))
        arrays["most_error"] = np.full(model.shape("weights", 2)[0], 1e30, np.float32)
    if model.node_type == "readout":
        arrays.setdefault("input_silence", np.zeros(1, np.int32))
    if model.node_type == "readout" and "decoy_codes" in arrays:
        arrays["decoy_codes"] = arrays["decoy_codes"].reshape(len(arrays["decoy_gain"]), -1)
    return replace(model, arrays=arrays, old_digest=model.digest())
