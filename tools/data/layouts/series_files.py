"""The .ts files of sktime and aeon."""

import re
from pathlib import Path

import numpy as np

from runtime.decoding import open_text
from runtime.errors import InputError
from tools.data.layouts.window_rows import window_takes
from tools.data.take import Take


def series_takes(path: Path, encoding: str | None) -> list[Take]:
    """A line for each example: its channels, parted by colons, and then its label."""
    windows, labels, labelled = [], [], False
    with open_text(path, encoding, whole=True) as file:
        for number, line in enumerate(map(str.strip, file), 1):
            if re.fullmatch(r"@timestamps\s+true", line, re.I):
                raise InputError(
                    f"{path}: a .ts file with time stamps is not read; save it without"
                )
            labelled = labelled or bool(re.match(r"@(class|target)label\s+true", line, re.I))
            if not line or line.startswith(("#", "%", "@")):
                continue
            parts = line.split(":")
            labels.append(parts.pop().strip() if labelled else "")
            try:
                channels = [np.array(x.replace("?", "nan").split(","), float) for x in parts]
                windows.append(np.column_stack(channels))
            except ValueError as error:
                raise InputError(f"{path}, line {number}: not a series ({error})"[:300]) from None
    if not windows:
        raise InputError(f"{path}: holds no samples")
    return window_takes(path, windows, labels)
