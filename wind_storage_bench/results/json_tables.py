"""A table in the plain values that JSON can hold."""

from typing import Any

import numpy as np
import pandas as pd


def json_rows(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """A table's rows for JSON, which has no NaN or infinity.

    :param frame: a table, whose index becomes columns
    :return: a dict for each row, with None for what is not finite
    """
    return list(_plain(frame).to_dict("records"))


def json_columns(frame: pd.DataFrame) -> dict[Any, list[Any]]:
    """The same by column, which is shorter.

    :param frame: a table of numbers, whose index becomes columns
    :return: a list for each column
    """
    return _plain(frame).to_dict("list")


def from_json_columns(columns: dict[str, list[Any]], index: list[str]) -> pd.DataFrame:
    """The inverse of `json_columns`.

    :param columns: a list for each
    :param index: the names of those that were the index
    :return: the table, with NaN for None
    """
    return pd.DataFrame(columns).set_index(index).apply(pd.to_numeric)


def _plain(frame: pd.DataFrame) -> pd.DataFrame:
    flat = frame.reset_index().replace([np.inf, -np.inf], np.nan).astype(object)
    return flat.where(flat.notna(), None)
