"""Time series from the CSV files, workbooks and archives that operators and analysts save."""

from .series import read_series
from .summary import ColumnSummary, FileSummary, describe_file

__all__ = ["ColumnSummary", "FileSummary", "describe_file", "read_series"]
