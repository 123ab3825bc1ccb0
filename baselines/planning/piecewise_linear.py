"""Concave, piecewise linear functions, kept as their pieces.

A function is three numbers and an array: the `count` of its pieces, its `left` end, its `value`
there, and the pieces in order of falling slope, `pieces[LENGTH, j]` and `pieces[SLOPE, j]`.

The form suits one operation. To split an amount between two uses as well as possible (a
sup-convolution), always give the next unit to the use with the steeper slope. So the result's
pieces are those of both functions, merged by slope.
"""

import numpy as np

from wind_storage_env.model.rules import clip
from wind_storage_env.support.checks import Array
from wind_storage_env.support.compiling import kernel

# The rows of `new_pieces`: the function, then two for working.
LENGTH, SLOPE, SPARE_X, SPARE_Y = range(4)
MARKET_PIECES = 7  # the most that `stage.market` gives
# A battery that burns energy gives the most: four corners, and two points for each end of a piece.
# Curtailment adds a piece to those of the market, and so do the grid fees.
MAX_PIECES = 4 + 2 * (MARKET_PIECES + 3)


@kernel
def new_pieces() -> Array:
    """Room for one step's function."""
    return np.empty((4, 2 * MAX_PIECES))


@kernel
def insert(pieces: Array, count: int, length: float, slope: float) -> int:
    """Put a piece in its place by slope, unless it is empty.

    :param pieces: the function's, changed in place
    :param count: their number
    :param length: of the new piece
    :param slope: of the new piece
    :return: the new count
    """
    if length <= 0:
        return count
    j = count
    while j > 0 and pieces[SLOPE, j - 1] < slope:
        pieces[LENGTH, j] = pieces[LENGTH, j - 1]
        pieces[SLOPE, j] = pieces[SLOPE, j - 1]
        j -= 1
    pieces[LENGTH, j] = length
    pieces[SLOPE, j] = slope
    return count + 1


@kernel
def trim(
    pieces: Array, count: int, left: float, value: float, low: float, high: float
) -> tuple[int, float, float]:
    """Restrict a function to an interval.

    :param pieces: the function's, changed in place
    :param count: their number
    :param left: the function's left end
    :param value: its value there
    :param low: the interval's lower end
    :param high: its upper end
    :return: the new count, left end and value
    """
    kept = 0
    start = left
    for j in range(count):
        length = pieces[LENGTH, j]
        slope = pieces[SLOPE, j]
        value += slope * clip(low - start, 0.0, length)  # over the part that is cut off on the left
        inside = min(start + length, high) - max(start, low)
        if inside > 0:
            pieces[LENGTH, kept] = inside
            pieces[SLOPE, kept] = slope
            kept += 1
        start += length
    return kept, max(left, low), value


@kernel
def value_at(pieces: Array, count: int, left: float, value: float, x: float) -> float:
    """Evaluate a function.

    :param pieces: the function's
    :param count: their number
    :param left: the function's left end
    :param value: its value there
    :param x: the point
    :return: the value at `x`, or at the nearer end if `x` lies outside
    """
    for j in range(count):
        value += pieces[SLOPE, j] * clip(x - left, 0.0, pieces[LENGTH, j])
        left += pieces[LENGTH, j]
    return value


@kernel
def add_point(pieces: Array, points: int, x: float, y: float) -> int:
    """Note a point for `upper_hull`, keeping them in order of x.

    :param pieces: whose spare rows hold the points
    :param points: their number
    :param x: of the new point
    :param y: of the new point
    :return: the new number
    """
    k = points
    while k > 0 and pieces[SPARE_X, k - 1] > x:
        pieces[SPARE_X, k] = pieces[SPARE_X, k - 1]
        pieces[SPARE_Y, k] = pieces[SPARE_Y, k - 1]
        k -= 1
    pieces[SPARE_X, k] = x
    pieces[SPARE_Y, k] = y
    return points + 1


@kernel
def upper_hull(pieces: Array, points: int, tolerance: float) -> tuple[int, float]:
    """Write the least concave function above the noted points.

    :param pieces: whose spare rows hold the points, and whose function is replaced
    :param points: their number
    :param tolerance: points whose x are this close count as one, the higher
    :return: the count of pieces, and the value at the left end
    """
    xs = pieces[SPARE_X]
    ys = pieces[SPARE_Y]
    corners = 0  # of the hull so far, which overwrites the points already passed
    for k in range(points):
        x = xs[k]
        y = ys[k]
        if corners and x - xs[corners - 1] <= tolerance:
            corners -= 1
            x = xs[corners]
            y = max(y, ys[corners])
        while corners > 1:
            last = corners - 1
            # The slopes after and before the last corner, each times both widths
            after = (y - ys[last]) * (xs[last] - xs[last - 1])
            before = (ys[last] - ys[last - 1]) * (x - xs[last])
            if after < before:
                break
            corners -= 1
        xs[corners] = x
        ys[corners] = y
        corners += 1
    for k in range(corners - 1):
        pieces[LENGTH, k] = xs[k + 1] - xs[k]
        pieces[SLOPE, k] = (ys[k + 1] - ys[k]) / pieces[LENGTH, k]
    return corners - 1, ys[0]
