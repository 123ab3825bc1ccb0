"""Whether the work that a folder holds is what the same tasks would give now."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

TOLERANCE = 1e-6  # of a column's largest value: another machine may round float32 differently


@dataclass(frozen=True)
class Origin:
    """What some of a study's tasks come from, such as a policy, which may change between runs.

    :param keys: those of its tasks
    :param signature: a hash of its code and data
    :param sealed: whether the signature covers all that the results depend on
    """

    keys: Sequence[str]
    signature: str
    sealed: bool = False

    def to_replay(self, finished: Collection[str], kept_signature: str | None) -> list[str]:
        """The finished tasks that must give the same result again, before any is trusted.

        :param finished: the keys of the tasks that the folder holds
        :param kept_signature: the signature when they were run, if the folder has it
        :return: their keys
        """
        keys = [key for key in self.keys if key in finished]
        if kept_signature != self.signature:
            # It may be no more than a counter that has moved, so the results decide.
            return keys
        if self.sealed:
            return []
        return keys[:1] if len(keys) < 4 else [keys[0], keys[-1]]


def agrees(kept: Any, now: Any) -> bool:
    """Whether two results of a task are the same, apart from timings and what only one has.

    :param kept: the result in the folder: a table, or a dict of tables
    :param now: the result of running the task again
    :return: true if so. A timing is a column whose name starts with `seconds`.
    """
    if isinstance(kept, dict | pd.DataFrame):
        shared = [name for name in kept if name in now and not str(name).startswith("seconds")]
        return all(agrees(kept[name], now[name]) for name in shared)
    old = np.asarray(kept)
    new = np.asarray(now)
    if old.shape != new.shape or old.dtype.kind != "f":
        return bool(np.array_equal(old, new))
    allowed = TOLERANCE * max(np.abs(np.nan_to_num(old)).max(initial=0), 1.0)
    return bool(np.allclose(old, new, rtol=0, atol=allowed, equal_nan=True))
