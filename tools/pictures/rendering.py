"""A matplotlib figure as the content of a file."""

import io
import warnings
from typing import TYPE_CHECKING, Any

from runtime.errors import notice

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_UNDATED: dict[str, Any] = {".png": {}, ".svg": {"Date": None}, ".pdf": {"CreationDate": None}}
PICTURES = tuple(_UNDATED)


def rendered(figure: "Figure", suffix: str = ".png") -> bytes:
    picture, suffix = io.BytesIO(), suffix.lower()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        figure.savefig(picture, format=suffix[1:], metadata=_UNDATED[suffix])
    if any("missing from font" in str(warning.message) for warning in caught):
        notice("the font lacks some characters of the names: they are drawn as boxes")
    return picture.getvalue()
