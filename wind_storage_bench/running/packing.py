"""A task's result as bytes: an .npz file that holds no pickle."""

import io
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from wind_storage_env.support.checks import Array, check_format


def pack(value: Any) -> bytes:
    """A task's result as an .npz file: its arrays, and a JSON outline of what holds them.

    :param value: numbers, text, bytes, arrays or DataFrames, in any nest of lists and dicts
    :return: the file's content
    """
    arrays: list[Array] = []

    def outline(item: Any) -> Any:
        if isinstance(item, pd.DataFrame):
            plain = item.index.names == [None] and item.index.equals(pd.RangeIndex(len(item)))
            flat = item if plain else item.reset_index()
            columns = [[name, flat[name]] for name in flat]
            return {"frame": outline([columns, [] if plain else list(item.index.names)])}
        if isinstance(item, pd.Series) and isinstance(item.dtype, pd.DatetimeTZDtype):
            return {"times": outline([item.dt.tz_convert(None).to_numpy(), str(item.dt.tz)])}
        if isinstance(item, bytes):
            return {"bytes": outline(np.frombuffer(item, np.uint8))}
        if isinstance(item, np.ndarray | pd.Series):
            if np.asarray(item).dtype == object:
                return outline(item.tolist())
            arrays.append(np.asarray(item))
            return {"array": len(arrays) - 1}
        if isinstance(item, Mapping):
            return {"dict": outline(list(item.items()))}
        if isinstance(item, list | tuple):
            return [outline(part) for part in item]
        return item.item() if isinstance(item, np.generic) else item

    text = json.dumps({"format": 1, "value": outline(value)})
    file = io.BytesIO()
    np.savez(file, *arrays, outline=np.frombuffer(text.encode(), np.uint8))
    return file.getvalue()


def unpack(packed: bytes) -> Any:
    """The inverse of `pack`.

    :param packed: the file's content
    :return: the value, with a list for each tuple
    """

    def filled(item: dict[str, Any]) -> Any:
        match item:
            case {"array": index}:
                return arrays[f"arr_{index}"]
            case {"bytes": array}:
                return array.tobytes()
            case {"times": [times, zone]}:
                return pd.DatetimeIndex(times, tz="UTC").tz_convert(zone)
            case {"dict": pairs}:
                return dict(pairs)
            case {"frame": [columns, index]}:
                frame = pd.DataFrame(dict(columns))
                keys = list(frame.columns[: len(index)])
                return frame.set_index(keys).rename_axis(index) if index else frame
        check_format("A task's result", item["format"])
        return item["value"]

    with np.load(io.BytesIO(packed), allow_pickle=False) as arrays:
        return json.loads(arrays["outline"].tobytes(), object_hook=filled)
