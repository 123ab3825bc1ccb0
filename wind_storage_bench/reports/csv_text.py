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

    flat = table.reset_index(allow_duplicates=True).map(as_text).rename(columns=as_text)
    return str(flat.to_csv(index=False, lineterminator="\r\n"))
