"""Tables as one Excel workbook, in which no text can be taken for a formula."""

import io
import math
from collections.abc import Mapping
from typing import Any

import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import Cell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Alignment, Font
from openpyxl.utils import get_column_letter

WORKBOOK = "tables.xlsx"
WIDEST_COLUMN = 100  # characters; longer text is wrapped
NUMBER_WIDTH = 12


def to_workbook(tables: Mapping[str, pd.DataFrame]) -> bytes:
    """Write a sheet for each table, with its headings and its index frozen.

    Numbers stay numbers at full precision, and one that is not finite leaves its cell empty.

    :param tables: by the names of their sheets. An index is written if it has a name.
    :return: the content of an .xlsx file
    """
    book = Workbook()
    book.remove(book.active)
    for title, table in tables.items():
        keys = table.index.nlevels if any(table.index.names) else 0
        flat = table.reset_index(allow_duplicates=True, drop=not keys)
        sheet = book.create_sheet(title)
        sheet.freeze_panes = f"{get_column_letter(keys + 1)}2"
        for column, (heading, values) in enumerate(flat.items(), start=1):
            _write(sheet.cell(1, column), str(heading))
            sheet.cell(1, column).font = Font(bold=True)
            number_format = _number_format(values)
            for row, value in enumerate(values.tolist(), start=2):
                _write(sheet.cell(row, column), value, number_format)
            lengths = [len(each) for each in (str(heading), *values) if isinstance(each, str)]
            width = min(max(NUMBER_WIDTH, *lengths), WIDEST_COLUMN) + 2
            sheet.column_dimensions[get_column_letter(column)].width = width
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


def _number_format(values: pd.Series) -> str:
    """Whole units for a column of large sums, and more decimals for prices and shares."""
    if values.dtype.kind != "f":
        return "General"
    largest = values.abs().max()
    return "#,##0" if largest >= 1000 else "#,##0.00" if largest >= 10 else "0.000"


def _write(cell: Cell, value: Any, number_format: str = "General") -> None:
    if isinstance(value, int | float):
        cell.value = value if math.isfinite(value) else None
        cell.number_format = number_format
    elif not pd.isna(value):
        # A workbook cannot hold control characters.
        cell.value = ILLEGAL_CHARACTERS_RE.sub("\N{REPLACEMENT CHARACTER}", str(value))
        cell.data_type = "s"  # openpyxl takes text that starts with = for a formula
        cell.quotePrefix = True  # and so would Excel, once the cell is edited
        if len(cell.value) > WIDEST_COLUMN:
            cell.alignment = Alignment(wrap_text=True, vertical="top")
