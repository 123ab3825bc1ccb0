"""Timing of two sides in one run, on one core."""

import os
import time
from collections.abc import Callable

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ[variable] = "1"


def seconds(work: Callable[[], object]) -> float:
    """The processor time of one call, which other programs on the machine disturb least."""
    start = time.process_time()
    work()
    return time.process_time() - start


def compare(
    name: str,
    ours: Callable[[], object],
    peer: Callable[[], object],
    target: float,
    calls: tuple[int, int] = (1, 1),
    rounds: int = 5,
) -> None:
    """Print the best time of each side per call, and their ratio. The sides take turns."""
    ours(), peer()  # compile and warm up
    times = [(seconds(ours) / calls[0], seconds(peer) / calls[1]) for _ in range(rounds)]
    mine, theirs = (min(side) for side in zip(*times, strict=True))
    verdict = "" if theirs / mine >= target else "  MISSED"
    print(
        f"{name:48} {mine * 1e6:12,.1f} us {theirs * 1e6:14,.1f} us "
        f"{theirs / mine:8,.1f} x  (target {target:g}){verdict}"
    )
