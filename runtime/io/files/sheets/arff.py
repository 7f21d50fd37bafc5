"""Weka's ARFF tables, through SciPy."""

from pathlib import Path

from scipy.io import arff

from runtime.decoding import open_text
from runtime.errors import InputError
from runtime.io.column_roles import role_of
from runtime.io.files.sheets.sheet import Sheet


def read_arff(path: Path, encoding: str | None) -> Sheet:
    """The last attribute is the class, as in Weka, if it is nominal and no other is named so."""
    try:
        with open_text(path, encoding) as file:
            rows, about = arff.loadarff(file)
    except (OSError, ValueError, LookupError, NotImplementedError, StopIteration) as error:
        raise InputError(f"{path}: not an ARFF table of numbers and classes ({error})") from None
    if not len(rows) or "relational" in about.types():
        raise InputError(
            f"{path}: this ARFF file has no plain rows; use the set's .ts or .tsv file"
        )
    names = about.names()
    columns = {x: rows[x].astype(str) if rows[x].dtype.kind in "SM" else rows[x] for x in names}
    sheet = Sheet.of_columns(str(path), "ARFF", columns)
    if about.types()[-1] == "nominal" and "label" not in map(role_of, names):
        return sheet.renamed(len(names) - 1, "class")
    return sheet
