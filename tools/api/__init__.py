"""Reading, training, scoring and drawing from Python. The commands call the same functions.

>>> model = train(read_recordings("recordings/train"), out="build/mine")
>>> evaluate(model, "recordings/test")["recording_accuracy"]
"""

import importlib
from typing import TYPE_CHECKING, Any

# ruff: noqa: F401
if TYPE_CHECKING:
    from tools.api.classifier import GraphClassifier
    from tools.api.evaluating import evaluate
    from tools.api.model import TrainedModel
    from tools.api.plotting import plot
    from tools.api.recordings import Recordings, read_recordings
    from tools.api.training import train

_HOMES = {
    "GraphClassifier": "classifier",
    "Recordings": "recordings",
    "TrainedModel": "model",
    "evaluate": "evaluating",
    "plot": "plotting",
    "read_recordings": "recordings",
    "train": "training",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    # The command line imports this package for its help too, which should not wait for numba.
    if name in _HOMES:
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module '{__name__}' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
