"""A concave value function as the minimum of its cuts, and the best decision under it.

`cuts` has a column for each cut, and the rows: constant, slope in the stored energy, and slopes in
the pipeline's contracts, oldest first. A stage chooses two numbers, the stored energy x and the
newest contract c; the pipeline's other entries are inherited. It solves

    maximise  min over lines (constant + slope x)  +  pay c  +  discount * min over cuts (x, c)

within a box. That is an LP in (x, c, value) with a plane for each pair of a line and a cut, and the
dual simplex method solves it with a basis of three. Every basis that it visits is dual feasible, so
its value is an upper bound and its multipliers give a valid cut, even if it were stopped early.
"""

import numpy as np

from wind_storage_env.support.checks import Array
from wind_storage_env.support.compiling import inlined, kernel

# A row of `basis` is one constraint, NORMAL . (x, c, value) <= LIMIT, with its multiplier. CUT is
# the number of a plane's cut, or for a side of the box, one of the four negative names.
LIMIT = 3
MULTIPLIER = 4
CUT = 5
LINE = 6
LEAST_X = -1
MOST_X = -2
LEAST_C = -3
MOST_C = -4
MAX_PIVOTS = 200
SHORTLIST = 24
BLOCK = 64
U = np.uint64


@kernel
def new_basis() -> Array:
    """Three rows for the basis, and a fourth for the constraint that is about to enter it."""
    return np.zeros((4, 7))


@kernel
def new_shortlist() -> Array:
    """A list of recently active cuts, which are tried first. Its last entry is their count."""
    return np.zeros(SHORTLIST + 1, np.int64)


@kernel
def fix_contracts(cuts: Array, contracts: Array, constants: Array) -> None:
    """Substitute the open `contracts` into each cut, and write the results to `constants`."""
    for k in range(cuts.shape[1]):
        constants[k] = cuts[0, k]
    for j, contract in enumerate(contracts):
        for k in range(cuts.shape[1]):
            constants[k] += cuts[2 + j, k] * contract


@inlined
def _lowest_cut(cuts: Array, constants: Array, x: float, c: float, below: float) -> int:
    """The index of the lowest cut at (x, c) if its value is under `below`, and otherwise -1.

    Each block of cuts is first screened by a loop without branches, which vectorises.
    """
    last = U(len(cuts) - 1)
    found = -1
    for first in range(0, cuts.shape[1], BLOCK):
        end = min(first + BLOCK, cuts.shape[1])
        count = 0
        for k in range(first, end):
            count += constants[U(k)] + cuts[1, U(k)] * x + cuts[last, U(k)] * c < below
        for k in range(first, end if count else first):
            value = constants[U(k)] + cuts[1, U(k)] * x + cuts[last, U(k)] * c
            if value < below:
                below = value
                found = k
    return found


@inlined
def _set(basis: Array, row: int, nx: float, nc: float, limit: float, cut: int, line: int) -> None:
    basis[row, 0] = nx
    basis[row, 1] = nc
    basis[row, 2] = cut >= 0
    basis[row, LIMIT] = limit
    basis[row, CUT] = cut
    basis[row, LINE] = line


@kernel
def best_decision(
    cuts: Array,
    constants: Array,
    discount: float,
    lines: Array,
    pay: float,
    box: tuple[float, float, float, float],
    basis: Array,
    shortlist: Array,
) -> tuple[float, float, float]:
    """Solve the stage problem in the module's docstring by the dual simplex method.

    :param cuts: on the value after the stage, a column each
    :param constants: the cuts' own, from `fix_contracts`
    :param discount: of the value after the stage
    :param lines: rows of (constant, slope), whose minimum at x is the stage's profit
    :param pay: what a unit of the new contract earns
    :param box: the bounds (least x, most x, least c, most c)
    :param basis: from `new_basis`; it is left holding the multipliers
    :param shortlist: from `new_shortlist`
    :return: x, c and the value
    """
    least_x, most_x, least_c, most_c = box
    last = len(cuts) - 1
    cut = shortlist[0]
    line = 0
    x = c = value = 0.0
    for pivot in range(MAX_PIVOTS):
        if cut >= 0:
            nx = -lines[line, 1] - discount * cuts[1, cut]
            nc = -pay - discount * cuts[last, cut]
            _set(basis, 3, nx, nc, lines[line, 0] + discount * constants[cut], cut, line)
        if pivot == 0:  # one plane, and the corner of the box in which it is highest
            _set(basis, 0, basis[3, 0], basis[3, 1], basis[3, LIMIT], cut, line)
            up = basis[0, 0] < 0
            _set(basis, 1, 2.0 * up - 1, 0.0, most_x if up else -least_x, LEAST_X - up, 0)
            up = basis[0, 1] < 0
            _set(basis, 2, 0.0, 2.0 * up - 1, most_c if up else -least_c, LEAST_C - up, 0)
        else:  # the ratio test: the row whose multiplier reaches 0 first leaves
            leaving = -1
            least = np.inf
            for row in range(3):
                weight = _basis_weight(basis, row, basis[3, 0], basis[3, 1], basis[3, 2])
                if weight > 1e-9 and basis[row, MULTIPLIER] < least * weight:
                    leaving = row
                    least = basis[row, MULTIPLIER] / weight
            if leaving < 0:
                break
            for column in range(7):
                basis[leaving, column] = basis[3, column]
        x = c = value = 0.0
        for row in range(3):
            x += basis[row, LIMIT] * _basis_weight(basis, row, 1.0, 0.0, 0.0)
            c += basis[row, LIMIT] * _basis_weight(basis, row, 0.0, 1.0, 0.0)
            basis[row, MULTIPLIER] = _basis_weight(basis, row, 0.0, 0.0, 1.0)
            value += basis[row, LIMIT] * basis[row, MULTIPLIER]

        slack = 1e-9 * (abs(most_x) + most_c - least_c)
        cut = -1
        if not least_x - slack <= x <= most_x + slack:
            up = x > most_x
            _set(basis, 3, 2.0 * up - 1, 0.0, most_x if up else -least_x, LEAST_X - up, 0)
            continue
        if not least_c - slack <= c <= most_c + slack:
            up = c > most_c
            _set(basis, 3, 0.0, 2.0 * up - 1, most_c if up else -least_c, LEAST_C - up, 0)
            continue
        now = np.inf
        for i in range(len(lines)):
            if lines[i, 0] + lines[i, 1] * x < now:
                now = lines[i, 0] + lines[i, 1] * x
                line = i
        below = (value - 1e-11 * (abs(value) + 1) - now - pay * c) / discount
        lowest = below
        for j in range(min(shortlist[SHORTLIST], SHORTLIST)):
            k = U(shortlist[j])
            later = constants[k] + cuts[1, k] * x + cuts[last, k] * c
            if later < lowest:
                lowest = later
                cut = shortlist[j]
        if cut < 0:
            cut = _lowest_cut(cuts, constants, x, c, below)
            if cut < 0:
                break
            shortlist[shortlist[SHORTLIST] % SHORTLIST] = cut
            shortlist[SHORTLIST] += 1
    return min(max(x, least_x), most_x), min(max(c, least_c), most_c), value


@inlined
def _basis_weight(basis: Array, row: int, x: float, c: float, v: float) -> float:
    """The weight of `row` when (x, c, v) is written in the basis's normals, by Cramer's rule."""
    a = U(row + 1 if row < 2 else 0)
    b = U(row - 1 if row > 0 else 2)
    cross_x = basis[a, 1] * basis[b, 2] - basis[a, 2] * basis[b, 1]
    cross_c = basis[a, 2] * basis[b, 0] - basis[a, 0] * basis[b, 2]
    cross_v = basis[a, 0] * basis[b, 1] - basis[a, 1] * basis[b, 0]
    volume = basis[row, 0] * cross_x + basis[row, 1] * cross_c + basis[row, 2] * cross_v
    return (x * cross_x + c * cross_c + v * cross_v) / volume
