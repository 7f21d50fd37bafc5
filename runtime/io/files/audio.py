"""Audio recordings, including those whose length is not stated, or is stated wrongly."""

import os
import re
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO

import soundfile

from runtime.errors import InputError, notice
from runtime.io.column_choice import block_ticks
from runtime.io.gate import Found, Rate, admit
from runtime.io.source import Samples, Source, SourceRequest
from runtime.io.wav_header import wav_layout
from runtime.quantities import counted

_SUBTYPES = {  # by WAV format tag and bytes per sample
    (1, 1): "PCM_U8",
    (1, 2): "PCM_16",
    (1, 3): "PCM_24",
    (1, 4): "PCM_32",
    (3, 4): "FLOAT",
    (3, 8): "DOUBLE",
    (6, 1): "ALAW",
    (7, 1): "ULAW",
}
_UNSTATED = 2**63 - 1  # libsndfile's length for a FLAC that was written to a pipe
_MP3_STRETCH = 64  # over the ratio of the highest bit rate to the lowest


class _Sound(soundfile.SoundFile):
    def seekable(self) -> bool:
        """soundfile would seek after each read, which fails where the length is not stated."""
        return False


class AudioFile(Source):
    """Whatever libsndfile reads. Integer samples are scaled to ±1."""

    def __init__(self, path: Path, request: SourceRequest) -> None:
        self.name = str(path)
        with ExitStack() as stack:
            file = stack.enter_context(path.open("rb"))
            try:
                sound = _open_unfinished(self.name, file) or _open_whole(path)
                self._promised = 0 if sound.frames == _UNSTATED else sound.frames
                if sound.format == "MP3" and not _states_length(file):
                    sound.close()
                    sound, self._promised = _Sound(_Stretched(file)), 0
            except soundfile.LibsndfileError as error:
                raise InputError(
                    f"{path}: damaged, or not WAV or FLAC audio ({error.error_string.rstrip('.')})"
                ) from None
            self._sound = stack.enter_context(sound)
            if sound.frames == 0:
                raise InputError(f"{path}: holds no samples")
            self.format = f"{sound.format}, {sound.subtype_info}"
            found = Found(self.name, [""] * sound.channels, rate=Rate(float(sound.samplerate)))
            self._reading = admit(found, request)
            self._reading.describe(self)
            self._open = stack.pop_all()

    def blocks(self) -> Iterator[Samples]:
        step, done = block_ticks(self._sound.channels), 0
        while done < self._sound.frames:
            try:
                block = self._sound.read(step, dtype="float32", always_2d=True)
            except soundfile.LibsndfileError as error:
                raise self._damaged(done, error.error_string.rstrip(".")) from None
            if not len(block):
                break
            done += len(block)
            yield self._reading.samples(block[:, self._reading.columns])
        if done < self._promised:
            raise self._damaged(done, f"its header promises {self._promised}")
        if not done:
            raise InputError(f"{self.name}: holds no samples")

    def _damaged(self, done: int, cause: str) -> InputError:
        return InputError(
            f"{self.name}: truncated or damaged after {counted(done, 'samples')} ({cause})"
        )

    def close(self) -> None:
        self._open.close()


class _Tail:
    """A file from some offset on, as a file of its own."""

    def __init__(self, file: BinaryIO, start: int) -> None:
        self._file, self._start = file, start
        self.read = file.read
        file.seek(start)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._file.seek(offset + self._start * (whence == os.SEEK_SET), whence)
        return self.tell()

    def tell(self) -> int:
        return self._file.tell() - self._start


class _Stretched:
    """An MP3 that seems far longer than it is.

    Where none is stated, libsndfile guesses the length from the first frame's bit rate and the
    file's size, and would read no further than that.
    """

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._size = file, file.seek(0, os.SEEK_END)
        self.tell = file.tell
        file.seek(0)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        return self._file.seek(offset + _MP3_STRETCH * self._size * (whence == os.SEEK_END), whence)

    def read(self, count: int) -> bytes:
        # The decoder looks for a tag at the seeming end.
        return bytes(count) if self.tell() > self._size else self._file.read(count)


def _states_length(mp3: BinaryIO) -> bool:
    """Whether its first frame, after any ID3 tag, is a Xing or Info frame."""
    mp3.seek(0)
    tag = mp3.read(10)
    size = sum(byte << 7 * place for place, byte in enumerate(tag[:5:-1]))
    mp3.seek(10 + size if tag.startswith(b"ID3") else 0)
    return re.search(rb"Xing|Info", mp3.read(64)) is not None


def _open_whole(path: Path) -> soundfile.SoundFile:
    # By descriptor, since soundfile would trust a suffix such as .raw over the content.
    return _Sound(os.open(path, os.O_RDONLY | getattr(os, "O_BINARY", 0)))


def _only_metadata_from(file: BinaryIO, position: int, end: int) -> bool:
    file.seek(position)
    header = file.read(8)
    if len(header) < 8 or header.startswith((b"ID3", b"TAG")):
        return True
    fits = position + 8 + int.from_bytes(header[4:], "little") <= end + 1
    return fits and re.match(rb"[\w ]{4}", header) is not None


def _open_unfinished(name: str, file: BinaryIO) -> soundfile.SoundFile | None:
    """The samples of a WAV whose stated length is wrong; None for any other file."""
    if not (layout := wav_layout(file)) or not layout.tag:
        return None
    tag, sample_bytes, channels, rate, start, stated = layout
    end = file.seek(0, os.SEEK_END)
    present = end - start
    if stated <= present and any(
        _only_metadata_from(file, start + stated + padding, end) for padding in {0, stated % 2}
    ):
        return None
    subtype = _SUBTYPES.get((tag, sample_bytes)) if channels else None
    wrong = f"{name}: the header gives {stated} bytes of samples, but the file has {present}"
    if subtype is None or not 0 < rate < 2**31:
        raise InputError(f"{wrong}, in a format that cannot be recovered")
    notice(f"{wrong} (truncated, or never closed); reading the samples that are there")
    return soundfile.SoundFile(
        _Tail(file, start), "r", rate, channels, subtype, endian="LITTLE", format="RAW"
    )
