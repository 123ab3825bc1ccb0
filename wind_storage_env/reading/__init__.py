"""Time series from the CSV files, workbooks and archives that operators and analysts save."""

from .file_summary import ColumnSummary, FileSummary, describe_file
from .series import read_series

__all__ = ["ColumnSummary", "FileSummary", "describe_file", "read_series"]
