"""The update for one real row, as a kernel. `Sums`, `Lasso` and `least_squares` are its plain twin, and explain it.

`Stepper` owns the memory. As in `Sums`, the sums are a table plus the products of the rows that wait, and every vector
has `size` elements: one for each feature and one for the value.

The twin solves for the active features afresh in each step. Here a *factor* is kept from row to row instead. With `L`
the Cholesky factor of the active features' sums, it is `inverse(L)` times their lines of the sums, followed in each
line by `inverse(L)` itself. It is made again whenever the table changes, so rounding errors cannot pile up.
"""

import math
from typing import NamedTuple

from operators.compiler import Pointer, as_floats, as_integers, inlined, sqrt, vectorised
from operators.regression.lasso import REACH, ROUNDING
from operators.regression.least_squares import RIDGE, UNEXPLAINED
from operators.regression.stepper import (
    ACTIVE,
    ADDRESSES,
    CHANGE,
    CORRELATION,
    COUNT,
    COUNT_SQUARED,
    COUNTED,
    DIAGONAL,
    FACTOR,
    FACTORED,
    FACTORS,
    FORGETTING,
    GAIN,
    GIVEN,
    GIVEN_ROWS,
    GRADIENT,
    INDICES,
    KNOWN,
    NOISE,
    NONNEGATIVE,
    NUMBERS,
    PARALLEL,
    PENALTIES,
    PENALTY,
    PITCH,
    POINT,
    PREDICTIONS,
    RESPONSE,
    ROWS,
    SIGNS,
    SIZE,
    SQUARES,
    STEPS,
    STRENGTH,
    STRIDE,
    TABLE,
    VALUES,
    VECTORS,
    WAITING,
    WAY,
    WEIGHTED,
)
from operators.regression.sums import MAX_GAIN, MAX_WAITING, PROXIMAL


class Terms(NamedTuple):
    """Room to list vectors by address, each with a factor."""

    addresses: Pointer
    factors: Pointer


def steps(memory: Pointer) -> int:
    """Predict and then learn each of the rows that are `GIVEN`."""
    size, numbers, point = memory[SIZE], as_floats(memory[NUMBERS]), as_floats(memory[POINT])
    gradient, diagonal = as_floats(memory[GRADIENT]), _vector(memory, DIAGONAL)
    rows, stride, values = memory[GIVEN_ROWS], memory[STRIDE], as_floats(memory[VALUES])
    predictions = as_floats(memory[PREDICTIONS])
    for done in range(memory[GIVEN]):
        numbers[GAIN] /= numbers[FORGETTING]
        if memory[WAITING] >= MAX_WAITING or numbers[GAIN] > MAX_GAIN:
            _flush(memory)
        gain, waiting = numbers[GAIN], memory[WAITING]
        numbers[COUNT] += gain
        numbers[COUNT_SQUARED] += gain * gain
        given, row = as_floats(rows + done * stride), as_floats(_row(memory, waiting))
        root, predictions[done] = sqrt(gain), _dot(given, point, size - 1)
        _scale(row, root, given, size - 1)
        row[size - 1] = root * values[done]
        memory[WAITING] = waiting + 1
        _count_rows(memory, diagonal)
        if memory[PARALLEL]:
            if memory[KNOWN] and waiting:
                _add(gradient, root * (predictions[done] - values[done]), row, size)
            else:
                _times(memory, point, gradient)
            memory[KNOWN] = 1
        else:
            _rotate_in(memory, row)
        for _ in range(memory[STEPS]):
            if not (_descend(memory) if memory[PARALLEL] else _pivot(memory)):
                break
    return 0


@inlined
def _vector(memory: Pointer, which: int) -> Pointer:
    return as_floats(memory[VECTORS] + 2 * memory[PITCH] * which)


@inlined
def _indices(memory: Pointer, which: int) -> Pointer:
    return as_integers(memory[INDICES] + 8 * memory[SIZE] * which)


@inlined
def _terms(memory: Pointer) -> Terms:
    return Terms(_indices(memory, ADDRESSES), _vector(memory, FACTORS))


@inlined
def _row(memory: Pointer, number: int) -> int:
    return int(memory[ROWS] + memory[PITCH] * number)


@vectorised
def _dot(left: Pointer, right: Pointer, size: int) -> float:
    total = 0.0
    for k in range(size):
        total += left[k] * right[k]
    return total


@vectorised
def _charge(penalties: Pointer, point: Pointer, size: int) -> float:
    total = 0.0
    for k in range(size):
        total += penalties[k] * abs(point[k])
    return total


@vectorised
def _scale(result: Pointer, factor: float, vector: Pointer, size: int) -> None:
    for k in range(size):
        result[k] = factor * vector[k]


@vectorised
def _add(total: Pointer, factor: float, vector: Pointer, size: int) -> None:
    for k in range(size):
        total[k] += factor * vector[k]


@vectorised
def _combine(total: Pointer, terms: Terms, count: int, size: int) -> None:
    """Add so many terms to `total`, eight in each pass over it."""
    for first in range(0, count, 8):
        (a, p), (b, q) = _term(terms, first, count), _term(terms, first + 1, count)
        (c, r), (d, s) = _term(terms, first + 2, count), _term(terms, first + 3, count)
        (e, t), (f, u) = _term(terms, first + 4, count), _term(terms, first + 5, count)
        (g, v), (h, w) = _term(terms, first + 6, count), _term(terms, first + 7, count)
        for k in range(size):
            total[k] += p * a[k] + q * b[k] + r * c[k] + s * d[k] + t * e[k] + u * f[k] + v * g[k] + w * h[k]


@inlined
def _term(terms: Terms, number: int, count: int) -> tuple[Pointer, float]:
    """A vector and its factor, which is zero past the last term."""
    if number < count:
        return as_floats(terms.addresses[number]), terms.factors[number]
    return as_floats(terms.addresses[count - 1]), 0.0


@vectorised
def _flush(memory: Pointer) -> None:
    """`Sums.flush`, which works out half of the table and mirrors it. Also scales the sums down if that is due."""
    size, table, numbers, terms = memory[SIZE], as_floats(memory[TABLE]), as_floats(memory[NUMBERS]), _terms(memory)
    for k in range(size):  # each line runs on past the diagonal to a multiple of four, which is faster
        for number in range(memory[WAITING]):
            row = _row(memory, number)
            terms.addresses[number], terms.factors[number] = row, as_floats(row)[k]
        _combine(as_floats(memory[TABLE] + 8 * size * k), terms, memory[WAITING], min((k | 3) + 1, size))
    for first in range(0, size, 8):  # in strips, which stay in the cache
        for k in range(first + 1, size):
            for j in range(first, min(first + 8, k)):
                table[j * size + k] = table[k * size + j]
    memory[WAITING] = memory[COUNTED] = memory[FACTORED] = 0
    gain = numbers[GAIN]
    if gain > MAX_GAIN:
        for cell in range(size * size):
            table[cell] /= gain
        numbers[GAIN] = 1.0
        numbers[COUNT] /= gain
        numbers[COUNT_SQUARED] /= gain * gain


@inlined
def _count_rows(memory: Pointer, diagonal: Pointer) -> None:
    """Bring the diagonal up to date."""
    size, table = memory[SIZE], as_floats(memory[TABLE])
    if not memory[COUNTED]:
        for k in range(size):
            diagonal[k] = table[k * size + k] + PROXIMAL
    for number in range(memory[COUNTED], memory[WAITING]):
        row = as_floats(_row(memory, number))
        for k in range(size):
            diagonal[k] += row[k] * row[k]
    memory[COUNTED] = memory[WAITING]


@vectorised
def _times(memory: Pointer, vector: Pointer, product: Pointer) -> None:
    """`Sums.times`, which reads only the lines at which the vector is not zero."""
    size, table, terms, count = memory[SIZE], memory[TABLE], _terms(memory), 0
    for k in range(size):
        terms.addresses[count], terms.factors[count], product[k] = table + 8 * size * k, vector[k], 0.0
        count += vector[k] != 0
    for number in range(memory[WAITING]):
        row = _row(memory, number)
        terms.addresses[count + number], terms.factors[count + number] = row, _dot(as_floats(row), vector, size)
    _combine(product, terms, count + memory[WAITING], size)


@vectorised
def _line(memory: Pointer, feature: int, line: Pointer) -> None:
    """Copy one of `Sums.lines`."""
    size, terms = memory[SIZE], _terms(memory)
    _scale(line, 1.0, as_floats(memory[TABLE] + 8 * size * feature), size)
    for number in range(memory[WAITING]):
        terms.addresses[number], terms.factors[number] = _row(memory, number), as_floats(_row(memory, number))[feature]
    _combine(line, terms, memory[WAITING], size)


@vectorised
def _respond(memory: Pointer, squares: Pointer) -> tuple[float, float]:
    """`Lasso._assess` and `Lasso._respond`. Returns the squared error, and the room for more features."""
    last, numbers, point = memory[SIZE] - 1, as_floats(memory[NUMBERS]), as_floats(memory[POINT])
    correlation, penalties = _vector(memory, CORRELATION), _vector(memory, PENALTIES)
    error, total = _dot(as_floats(memory[GRADIENT]), point, last + 1), _vector(memory, DIAGONAL)[last]
    count, response, used = numbers[COUNT], _vector(memory, RESPONSE), 0
    for k in range(last):
        used += point[k] != 0
    spread = numbers[COUNT_SQUARED] / count
    room = count / spread / 2 - used
    free = max(count / 2 + spread * room, count / 4)
    numbers[NOISE] = sqrt(max(min(error / free, total / count), ROUNDING * total / count))
    level, fixed = numbers[STRENGTH] * numbers[NOISE] * sqrt(spread), numbers[PENALTY] * numbers[GAIN]
    learned, weighted, nonnegative = math.isnan(fixed), memory[WEIGHTED] != 0, memory[NONNEGATIVE] != 0
    for k in range(last):
        penalty = level * sqrt(squares[k]) if learned else fixed
        lifted = _larger(_smaller((REACH * penalty - abs(correlation[k])) / (REACH - 1), penalty), 0.0)
        penalties[k] = penalty = lifted if weighted else penalty
        taken = _smaller(correlation[k], penalty)
        response[k] = (correlation[k] - (taken if nonnegative else _larger(taken, -penalty))) / squares[k]
    response[last], penalties[last] = -1.0, 0.0
    return error, room


@inlined
def _smaller(one: float, other: float) -> float:
    return one if one < other else other


@inlined
def _larger(one: float, other: float) -> float:
    return one if one > other else other


@inlined
def _correlate(memory: Pointer) -> None:
    point, gradient, diagonal = as_floats(memory[POINT]), as_floats(memory[GRADIENT]), _vector(memory, DIAGONAL)
    correlation = _vector(memory, CORRELATION)
    for k in range(memory[SIZE]):
        correlation[k] = diagonal[k] * point[k] - gradient[k]


@inlined
def _descend(memory: Pointer) -> bool:
    """`Lasso.aim` and `Lasso.advance`. Returns whether another step could gain anything."""
    size, point, gradient = memory[SIZE], as_floats(memory[POINT]), as_floats(memory[GRADIENT])
    diagonal, penalties, response = _vector(memory, DIAGONAL), _vector(memory, PENALTIES), _vector(memory, RESPONSE)
    way, change = _vector(memory, WAY), _vector(memory, CHANGE)
    _correlate(memory)
    error, _ = _respond(memory, diagonal)
    for k in range(size):
        way[k] = response[k] - point[k]
    _times(memory, way, change)
    curvature, along = _dot(way, change, size), _dot(gradient, way, size)
    before, after = _charge(penalties, point, size), _charge(penalties, response, size)
    slope = along + after - before
    step = 0.0 if slope >= 0 else 1.0 if -slope >= curvature else -slope / curvature
    _add(point, step, way, size)
    gained = (diagonal[size - 1] - error) / 2 - step * (along + step * curvature / 2)
    if gained < max(before, after) and gained < _charge(penalties, point, size):
        for k in range(size - 1):
            point[k] = 0.0
        _times(memory, point, gradient)
        return True
    _add(gradient, step, change, size)
    return step != 0


@inlined
def _pivot(memory: Pointer) -> bool:
    """`Lasso.pivot`."""
    last, point, gradient = memory[SIZE] - 1, as_floats(memory[POINT]), as_floats(memory[GRADIENT])
    signs, response, squares = _vector(memory, SIGNS), _vector(memory, RESPONSE), _vector(memory, DIAGONAL)
    for k in range(last):
        signs[k] = (point[k] > 0) - (point[k] < 0)
    count = _factorise(memory)
    _times(memory, point, gradient)
    if memory[WEIGHTED] and count:
        _given_others(memory, count)
        squares = _vector(memory, SQUARES)
    else:
        _correlate(memory)
    _, room = _respond(memory, squares)
    newcomer, best = 0, 0.0
    for k in range(last):
        if response[k] != 0 and signs[k] == 0 and abs(response[k]) * sqrt(squares[k]) > best:
            newcomer, best = k, abs(response[k]) * sqrt(squares[k])
    entered = best > 0 and room > 0
    if entered:
        signs[newcomer] = 1.0 if response[newcomer] > 0 else -1.0
    while 0 < _factorise(memory) == memory[FACTORED] and not _approach(memory):
        _times(memory, point, gradient)
    return bool(entered and signs[newcomer] != 0)


@inlined
def _whitened(memory: Pointer, number: int) -> int:
    return int(memory[FACTOR] + 2 * memory[PITCH] * number)


@vectorised
def _rotate_in(memory: Pointer, row: Pointer) -> None:
    """Add a row to the factor by Givens rotations, which costs far less than making the factor again."""
    size, active, rest = memory[SIZE], _indices(memory, ACTIVE), _vector(memory, CHANGE)
    _scale(rest, 1.0, row, size)
    for i in range(memory[FACTORED]):
        line, rest[size + i] = as_floats(_whitened(memory, i)), 0.0
        old, new = line[active[i]], rest[active[i]]
        length = sqrt(old * old + new * new)
        cosine, sine = old / length, new / length
        for k in range(size + i + 1):
            line[k], rest[k] = cosine * line[k] + sine * rest[k], cosine * rest[k] - sine * line[k]


@vectorised
def _factorise(memory: Pointer) -> int:
    """Make the factor that of the features with a sign, and count them. It holds fewer if rounding has spoilt it.

    When a feature leaves, the lines after its own are made again. So the strongest features are put first.
    """
    last, point, diagonal = memory[SIZE] - 1, as_floats(memory[POINT]), _vector(memory, DIAGONAL)
    active, wanted, kept = _indices(memory, ACTIVE), _vector(memory, CHANGE), 0
    _scale(wanted, 1.0, _vector(memory, SIGNS), last)
    while kept < memory[FACTORED] and wanted[active[kept]] != 0:
        wanted[active[kept]] = 0.0
        kept += 1
    memory[FACTORED] = count = kept
    for k in range(last):
        if wanted[k] != 0:
            place, wanted[k] = count, point[k] * point[k] * diagonal[k]
            while place > kept and wanted[active[place - 1]] < wanted[k]:
                active[place] = active[place - 1]
                place -= 1
            active[place], count = k, count + 1
    while memory[FACTORED] < count and _extend(memory):
        memory[FACTORED] += 1
    return count


@inlined
def _extend(memory: Pointer) -> bool:
    """Write the factor's line for the next active feature, if rounding allows."""
    size, count, terms = memory[SIZE], memory[FACTORED], _terms(memory)
    line, feature = as_floats(_whitened(memory, count)), _indices(memory, ACTIVE)[count]
    _line(memory, feature, line)
    line[feature], line[size + count] = line[feature] * (1 + RIDGE) + PROXIMAL, 1.0
    for i in range(count):
        earlier = as_floats(_whitened(memory, i))
        terms.addresses[i], terms.factors[i] = _whitened(memory, i), -earlier[feature]
        line[size + i] = earlier[size + count] = 0.0
    _combine(line, terms, count, size + count)
    if not line[feature] > 0:
        return False
    factor = 1 / sqrt(line[feature])
    for k in range(size + count + 1):
        line[k] *= factor
    return True


@vectorised
def _given_others(memory: Pointer, count: int) -> None:
    """`least_squares.given_others`."""
    size, active, whole = memory[SIZE], _indices(memory, ACTIVE), _vector(memory, DIAGONAL)
    squares, correlation = _vector(memory, SQUARES), _vector(memory, CORRELATION)
    for k in range(size + count):
        squares[k] = correlation[k] = 0.0
    _line(memory, size - 1, correlation)
    for i in range(count if memory[FACTORED] == count else 0):
        line = as_floats(_whitened(memory, i))
        value = line[size - 1]
        for k in range(size + i + 1):
            squares[k] += line[k] * line[k]
            correlation[k] -= value * line[k]
    for k in range(size):
        squares[k] = _larger(whole[k] - squares[k], UNEXPLAINED * whole[k])
    for i in range(count):
        squares[active[i]] = own = 1 / _larger(squares[size + i], 1 / whole[active[i]])
        correlation[active[i]] = -own * correlation[size + i]


@inlined
def _approach(memory: Pointer) -> bool:
    """Solve for the active features, and go that way until one reaches zero and leaves. Returns whether none did."""
    point, gradient, penalties = as_floats(memory[POINT]), as_floats(memory[GRADIENT]), _vector(memory, PENALTIES)
    count, active, signs = memory[FACTORED], _indices(memory, ACTIVE), _vector(memory, SIGNS)
    way, slopes = _vector(memory, WAY), _vector(memory, CHANGE)
    for i in range(count):
        way[i], slopes[i] = 0.0, gradient[active[i]] + penalties[active[i]] * signs[active[i]]
    for i in range(count):
        inverse = as_floats(_whitened(memory, i) + 8 * memory[SIZE])
        _add(way, -_dot(inverse, slopes, i + 1), inverse, i + 1)
    reach, first = 1.0, -1
    for i in range(count):
        if (point[active[i]] + way[i]) * signs[active[i]] < 0 and -point[active[i]] / way[i] <= reach:
            reach, first = -point[active[i]] / way[i], i
    for i in range(count):
        point[active[i]] += reach * way[i]
        if i == first or point[active[i]] * signs[active[i]] < 0:
            point[active[i]] = signs[active[i]] = 0.0
    return first < 0
