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
from runtime.io.pcm import PcmFile, PcmLayout, wav_layout
from runtime.io.source import Samples, Source, SourceRequest
from runtime.quantities import counted

_UNSTATED = 2**63 - 1  # libsndfile's length for a FLAC that was written to a pipe
_MP3_STRETCH = 64  # over the ratio of the highest bit rate to the lowest


def open_audio_file(path: Path, request: SourceRequest) -> Source:
    """libsndfile reads all but a WAV of the wrong length, or of 64-bit integers as SciPy writes."""
    with path.open("rb") as file:
        wav = wav_layout(file)
        present = file.seek(0, os.SEEK_END) - wav.start if wav else 0
        if wav and not _is_as_long_as_stated(file, wav, present):
            wrong = (
                f"{path}: the header gives {wav.size} bytes of samples, but the file has {present}"
            )
            if not wav.form:
                raise InputError(f"{wrong}, in a format that cannot be recovered")
            notice(f"{wrong} (truncated, or never closed); reading the samples that are there")
            return PcmFile(path, wav._replace(size=None), request)
    return PcmFile(path, wav, request) if wav and wav.form == "s64le" else AudioFile(path, request)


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
                # By descriptor, since soundfile would trust a suffix such as .raw over the content.
                sound = _Sound(os.open(path, os.O_RDONLY | getattr(os, "O_BINARY", 0)))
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


def _is_as_long_as_stated(file: BinaryIO, wav: PcmLayout, present: int) -> bool:
    """Whether the stated samples are among the bytes `present`, and only tags follow them."""
    stated = wav.size or 0
    for end in {stated, stated + stated % 2} if stated <= present else ():
        file.seek(wav.start + end)
        header = file.read(8)
        fits = end + 8 + int.from_bytes(header[4:], "little") <= present + 1
        is_chunk = fits and re.match(rb"[\w ]{4}", header)
        if is_chunk or len(header) < 8 or header.startswith((b"ID3", b"TAG")):
            return True
    return False
