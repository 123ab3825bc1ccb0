"""A stage's small simplex against HiGHS."""

import numpy as np
import pytest
from hypothesis import given
from scipy.optimize import linprog
from strategies import seeds

from baselines.sddp import cuts


@given(seeds)
def test_the_small_simplex_equals_highs(seed):
    rng = np.random.default_rng(seed)
    planes, lines = rng.normal(0, 5, (3, 150)).round(seed % 3), rng.normal(0, 5, (4, 2))
    box = (0.0, float(seed % 4), -1.0, 2.0)
    found = cuts.best_decision(
        planes, planes[0].copy(), 0.9, lines, 1.5, box, cuts.new_basis(), cuts.new_shortlist()
    )
    rows = [[-s, 0, 1, 0] for s in lines[:, 1]] + [[-a, -b, 0, 1] for a, b in planes[1:].T]
    expected = linprog(
        [0, -1.5, -1, -0.9],
        rows,
        [*lines[:, 0], *planes[0]],
        bounds=[box[:2], box[2:], (None, None), (None, None)],
    )
    assert found[2] == pytest.approx(-expected.fun, abs=1e-7)
