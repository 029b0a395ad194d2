"""The source of `kernels`, which explains each loop and gives it arrays of the right shapes, as flat pointers."""

import numpy as np

from operators.compiler import Pointer, inlined, sqrt


def compare(
    ends: Pointer,
    shadowing: Pointer,
    field: Pointer,
    runs: Pointer,
    results: Pointer,
    gradient: Pointer,
    links: int,
    rows: int,
    columns: int,
    x0: float,
    y0: float,
    cell: float,
    ellipse: float,
) -> int:
    """`results` takes all scales, then all errors, and then the energy."""
    detour, energy = ellipse / cell / 2, 0.0
    for link in range(links):
        x, y = (ends[4 * link] - x0) / cell - 0.5, (ends[4 * link + 1] - y0) / cell - 0.5
        dx, dy = (ends[4 * link + 2] - ends[4 * link]) / cell / 2, (ends[4 * link + 3] - ends[4 * link + 1]) / cell / 2
        focus = sqrt(dx * dx + dy * dy)
        minor_squared = detour * (2 * focus + detour)
        height_squared = minor_squared + dy * dy
        width, slant = (focus + detour) * sqrt(minor_squared) / height_squared, dx * dy / height_squared
        low, high = y + dy - sqrt(height_squared), y + dy + sqrt(height_squared)
        cells, at = 0, link * (2 * rows + 1)
        end = at + 1
        for row in range(int(low) if 0 < low < rows else 0, int(high) + 1 if 0 < high < rows else rows):
            above = row - (y + dy)
            half, middle = width * sqrt(max(height_squared - above * above, 0.0)), x + dx + slant * above
            start, stop = max(np.floor(middle - half) + 1, 0.0), min(np.ceil(middle + half), columns)
            if 0 <= start < stop <= columns:
                runs[end], runs[end + 1] = row * columns + int(start), row * columns + int(stop)
                cells, end = cells + int(stop - start), end + 2
        runs[at] = end - at
        length = cell * max(2 * focus, 0.1)
        scale = 1 / sqrt(length)
        error = scale * _total(runs, at, field) - shadowing[link]
        for run in range(at + 1, end, 2):
            for place in range(runs[run], runs[run + 1]):
                gradient[place] += scale * error
        results[link], results[links + link] = scale, error
        energy += cells / length
    results[2 * links] = energy
    return 0


def losses(runs: Pointer, scale: Pointer, field: Pointer, lost: Pointer, links: int, pitch: int) -> int:
    for link in range(links):
        lost[link] = scale[link] * _total(runs, link * pitch, field)
    return 0


@inlined
def _total(runs: Pointer, at: int, field: Pointer) -> float:
    """The sum of a field over the runs of the link whose line begins `at` this place."""
    total = 0.0
    for run in range(at + 1, at + runs[at], 2):
        for place in range(runs[run], runs[run + 1]):
            total += field[place]
    return total


def move_sparse(
    unshrunk: Pointer,
    sparse: Pointer,
    field: Pointer,
    gradient: Pointer,
    cells: int,
    step: float,
    mixing: float,
    threshold: float,
) -> int:
    for cell in range(cells):
        value = unshrunk[cell]
        value += mixing * (sparse[cell] - value) - step * gradient[cell]
        shrunk = value - max(min(value, threshold), -threshold)
        unshrunk[cell], sparse[cell] = value, shrunk
        field[cell] += shrunk
    return 0
