"""The options by which `run` and `record` keep their files small."""

from dataclasses import dataclass
from typing import Annotated

from runtime.disk.rotation import Rotation
from runtime.errors import InputError
from tools.api.arguments import parse_size
from tools.cli.options import option


def byte_count(flag: str, text: str, expected: str = "a size") -> int:
    if (size := round(parse_size(text, 1000) or 0)) >= 1000:
        return size
    raise InputError(f"{flag}: expected {expected} of 1kB or more, such as 100MB, not '{text}'")


@dataclass(frozen=True)
class LogOptions:
    rotate: Annotated[
        str | None, option("SIZE|daily", "Start a new file at this size, such as 100MB, or daily.")
    ] = None
    keep: Annotated[
        int | None, option("N", "With --rotate: how many old files; by default all.", min=0)
    ] = None

    def rotation(self) -> Rotation | None:
        if self.rotate is None:
            if self.keep is not None:
                raise InputError("--keep goes with --rotate")
            return None
        if self.rotate.lower() in ("daily", "day"):
            return Rotation(daily=True, keep=self.keep)
        return Rotation(byte_count("--rotate", self.rotate, "daily, or a size"), keep=self.keep)
