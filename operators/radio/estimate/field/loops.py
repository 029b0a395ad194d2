"""The source of `kernels`, which explains each loop and gives it arrays of the right shapes, as flat pointers."""

import numpy as np

from operators.compiler import Pointer, sqrt


def crossings(
    ends: Pointer,
    runs: Pointer,
    scale: Pointer,
    links: int,
    rows: int,
    columns: int,
    x0: float,
    y0: float,
    cell: float,
    ellipse: float,
) -> int:
    """`scale` has one more element than there are links, for the sum of the squared weights."""
    detour, energy = ellipse / cell / 2, 0.0
    for link in range(links):
        x, y = (ends[4 * link] - x0) / cell - 0.5, (ends[4 * link + 1] - y0) / cell - 0.5
        dx, dy = (ends[4 * link + 2] - ends[4 * link]) / cell / 2, (ends[4 * link + 3] - ends[4 * link + 1]) / cell / 2
        focus = sqrt(dx * dx + dy * dy)
        minor_squared = detour * (2 * focus + detour)
        height_squared = minor_squared + dy * dy
        width, slant = (focus + detour) * sqrt(minor_squared) / height_squared, dx * dy / height_squared
        cells = 0
        for row in range(rows):
            above = row - (y + dy)
            half, middle = width * sqrt(max(height_squared - above * above, 0.0)), x + dx + slant * above
            start, stop = max(np.floor(middle - half) + 1, 0.0), min(np.ceil(middle + half), columns)
            first, last = (int(start), int(stop)) if 0 <= start < stop <= columns else (0, 0)
            runs[2 * link * rows + row], runs[(2 * link + 1) * rows + row] = first, last
            cells += last - first
        length = cell * max(2 * focus, 0.1)
        scale[link] = 1 / sqrt(length)
        energy += cells / length
    scale[links] = energy
    return 0


def losses(runs: Pointer, scale: Pointer, field: Pointer, lost: Pointer, links: int, rows: int, columns: int) -> int:
    for link in range(links):
        total = 0.0
        for row in range(rows):
            for column in range(runs[2 * link * rows + row], runs[(2 * link + 1) * rows + row]):
                total += field[row * columns + column]
        lost[link] = scale[link] * total
    return 0


def spread(runs: Pointer, scale: Pointer, values: Pointer, field: Pointer, links: int, rows: int, columns: int) -> int:
    for link in range(links):
        value = scale[link] * values[link]
        for row in range(rows):
            for column in range(runs[2 * link * rows + row], runs[(2 * link + 1) * rows + row]):
                field[row * columns + column] += value
    return 0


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
