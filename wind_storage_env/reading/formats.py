"""Open every file under a path as tables. A format is known by its content, not by its name."""

from .code_pages import find_encoding
from .delimited import text_tables
from .file_tables import HEAD_ROWS, Table
from .json_records import is_json, json_tables
from .parquet import is_parquet, parquet_tables
from .raw_files import RawFile, load_files
from .read_options import ReadOptions
from .workbooks import sheet_tables


def open_tables(options: ReadOptions, column: str | None) -> list[Table]:
    """Open the files that ``options.path`` stands for.

    :param column: the column that the user asks for, if any
    :return: at least one table
    """
    files = load_files(options.path)
    if options.sheet is not None and not any(file.is_workbook for file in files):
        raise ValueError(
            f"{options.path}: sheet={options.sheet!r} was given, but this is no workbook; "
            "leave it out"
        )
    tables: list[Table] = []
    for file in files:
        found = _tables_of(file, options, column)
        if not (found or file.packed or file.is_workbook):
            raise _no_data(file.name)
        tables += found
    if not tables:
        sheet = "" if options.sheet is None else f", sheet {options.sheet!r}"
        raise _no_data(f"{options.path}{sheet}")
    return tables


def _tables_of(file: RawFile, options: ReadOptions, column: str | None) -> list[Table]:
    if file.is_workbook:
        return sheet_tables(file, options.sheet, column)
    if is_parquet(file):
        return parquet_tables(file)
    # The names that the user asks for can show a code page.
    asked = [str(name) for name in (column or "", *options.where, *options.where.values())]
    encoding = find_encoding(file.data, options.encoding, asked)
    if is_json(file, encoding):
        return json_tables(file, encoding)
    return text_tables(file, encoding, column)


def _no_data(name: str) -> ValueError:
    return ValueError(
        f"{name}: no data rows with a date and a number in the first {HEAD_ROWS} rows; "
        "give a CSV, JSON or Parquet file or a workbook, with a row for each interval or day"
    )
