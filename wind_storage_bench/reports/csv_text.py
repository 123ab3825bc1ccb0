"""A table as CSV that is safe to open in a spreadsheet."""

from typing import Any

import pandas as pd


def to_csv(table: pd.DataFrame) -> str:
    """A table in which no name can be taken for a formula by a spreadsheet.

    :param table: it is written with its index
    :return: the file's text
    """

    def as_text(cell: Any) -> Any:
        risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{cell}" if risky else cell

    flat = table.reset_index(allow_duplicates=True).rename(columns=as_text)
    for place, kind in enumerate(flat.dtypes):
        if kind.kind == "O":  # a year of steps has too many numbers to look at each
            flat.isetitem(place, flat.iloc[:, place].map(as_text).to_numpy())
    return str(flat.to_csv(index=False, lineterminator="\r\n"))
