"""Parquet files, which need the extra ``parquet``."""

import io
from collections.abc import Iterator
from typing import Any

from .file_tables import CHUNK_ROWS, Chunk, Table, head_of
from .headers import texts, unique_names
from .names import printable
from .raw_files import RawFile
from .units import unit_in_name
from .workbooks import as_cell

# A small file can stand for billions of equal cells, so its size in bytes is no guard.
MAX_PARQUET_CELLS = 200_000_000


def is_parquet(file: RawFile) -> bool:
    """Whether a file begins as Parquet does."""
    return file.data.startswith(b"PAR1")


def parquet_tables(file: RawFile) -> list[Table]:
    """A Parquet file as a table; none if it has no rows. Rows are numbered from 1."""
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise ValueError(
            f"{file.name}: reading Parquet needs pyarrow; "
            "run pip install 'wind-storage-env[parquet]', or save the file as CSV"
        ) from None

    def open_error(error: Exception) -> ValueError:
        return ValueError(f"{file.name}: cannot be opened ({printable(error)}); save it again")

    try:
        stored = pyarrow.parquet.ParquetFile(io.BytesIO(file.data))
    except (pyarrow.ArrowException, OSError) as error:
        raise open_error(error) from error
    names = tuple(unique_names(texts(stored.schema_arrow.names)))
    if stored.metadata.num_rows * len(names) > MAX_PARQUET_CELLS:
        raise ValueError(
            f"{file.name}: {stored.metadata.num_rows:,} rows of {len(names)} columns, and the "
            f"limit is {MAX_PARQUET_CELLS:,} cells; export fewer columns, places or years"
        )

    def cells(column: Any) -> list[str | float]:
        if pyarrow.types.is_timestamp(column.type):
            # As text, which is quicker than as objects. A timestamp with a zone is written in UTC.
            in_seconds = pyarrow.timestamp("s", column.type.tz and "UTC")
            column = column.cast(in_seconds, safe=False).cast(pyarrow.string())
        elif pyarrow.types.is_decimal(column.type):
            column = column.cast(pyarrow.float64())
        return [cell if type(cell) is str else as_cell(cell) for cell in column.to_pylist()]

    def chunks() -> Iterator[Chunk]:
        first = 1
        try:
            for batch in stored.iter_batches(4 * CHUNK_ROWS):
                rows = list(map(list, zip(*map(cells, batch.columns), strict=True)))
                yield range(first, first + len(rows)), rows
                first += len(rows)
        except (pyarrow.ArrowException, OSError) as error:
            raise open_error(error) from error

    sample = head_of(chunks)
    units = tuple(map(unit_in_name, names))
    return [Table(file.name, names, units, sample, chunks, optional=file.packed)] if sample else []
