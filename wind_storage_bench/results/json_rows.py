"""A table in the plain values that JSON can hold."""

from typing import Any

import numpy as np
import pandas as pd


def json_rows(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """A table's rows for JSON, which has no NaN or infinity.

    :param frame: a table, whose index becomes columns
    :return: a dict for each row, with None for what is not finite
    """
    flat = frame.reset_index().replace([np.inf, -np.inf], np.nan).astype(object)
    return list(flat.where(flat.notna(), None).to_dict("records"))
