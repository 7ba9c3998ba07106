"""Lifts the arrays of numbers out of a JSON text, as float64s, so that the decoder need only read what is left.

JSON libraries make an object of each number, which costs more than all that a clock then does with it.
Every number here is rounded correctly. One for which that is not certain leaves the whole text to the decoder.
"""

from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from tauwatch.arrays import Floats, Integers
from tauwatch.kernel import brief_kernel, inlined

Text = NDArray[np.uint8]

# Shorter texts are decoded sooner than a kernel is called. Longer ones are rare, and would need room for the worst case.
SHORTEST_TEXT, LONGEST_TEXT = 1024, 1 << 20
# Eighteen digits fit a signed integer. Within these powers of ten nothing below overflows or goes subnormal.
_MOST_DIGITS, _MOST_POWER = 18, 200
# Relative. Sixteen times what a product in two floats can be off by.
_DOUBT = 2.0**-98
_QUOTE, _BACKSLASH, _OPEN, _CLOSE, _COMMA, _PLUS, _MINUS, _POINT, _ZERO, _E = b'"\\[],+-.0e'
_N, _U, _L, _SPACE, _TAB, _NEWLINE, _RETURN = b"nul \t\n\r"
_UNSURE = -1


def _in_two_floats(exact: Fraction) -> tuple[float, float]:
    return float(exact), float(exact - Fraction(float(exact)))


_POWERS = np.array([_in_two_floats(Fraction(10) ** n) for n in range(-_MOST_POWER, _MOST_POWER + 1)])


def lift(text: bytes) -> tuple[bytes, list[bytes]] | None:
    """The text with `[k]` in place of the kth array of numbers, and those arrays. A null becomes NaN.

    None if nothing is gained, or an array that opens with a number holds anything else.
    """
    # The closing bracket stops every loop in the kernel that has no test for the end.
    if not SHORTEST_TEXT <= len(text) <= LONGEST_TEXT or (last := text.rfind(b"]", 0, -1)) < 0:
        return None
    numbers, places = np.empty(len(text) // 2), np.empty((len(text) // 3, 3), np.int64)
    found = _lift(np.frombuffer(text, np.uint8, last + 1), numbers, places)
    if found < 1:
        return None
    arrays: list[bytes] = []
    pieces, copied, first = [], 0, 0
    for start, end, stop in places[:found].tolist():
        pieces.append(b"%b[%d]" % (text[copied:start], len(arrays)))
        arrays.append(numbers[first:stop].tobytes())
        copied, first = end, stop
    return b"".join([*pieces, text[copied:]]), arrays


@inlined
def _byte(text: Text, at: int) -> int:
    return int(text[np.uint64(at)])  # unsigned: no test for negative indices


@inlined
def _skip_space(text: Text, at: int) -> int:
    while _byte(text, at) <= _SPACE and _byte(text, at) in (_SPACE, _NEWLINE, _RETURN, _TAB):
        at += 1
    return at


@inlined
def _digits(text: Text, at: int, number: int) -> tuple[int, int]:
    """Where they end, and `number` with them appended. The caller sees from their count whether it overflowed."""
    while _ZERO <= _byte(text, at) <= _ZERO + 9:
        number, at = 10 * number + (_byte(text, at) - _ZERO), at + 1
    return at, number


@inlined
def _halves(a: float) -> tuple[float, float]:
    scaled = (2.0**27 + 1) * a
    high = scaled - (scaled - a)
    return high, a - high


@inlined
def _scaled(digits: int, power: int) -> float:
    """The float nearest to digits * 10**power, by Dekker's exact product; NaN if it is too near a tie to tell."""
    a, (b, b_rest) = float(digits), _POWERS[np.uint64(power + _MOST_POWER)]
    (a1, a2), (b1, b2), product = _halves(a), _halves(b), a * b
    error = ((a1 * b1 - product) + a1 * b2 + a2 * b1) + a2 * b2
    error += a * b_rest + float(digits - int(a)) * b
    nearest = product + (error + _DOUBT * product)
    return float(nearest) if nearest == product + (error - _DOUBT * product) else np.nan


@inlined
def _number(text: Text, at: int) -> tuple[int, float]:
    """Where it ends, and its value; NaN if it is malformed or not certain."""
    negative = _byte(text, at) == _MINUS
    first = at + negative
    at, digits = _digits(text, first, 0)
    count, power, whole = at - first, 0, at
    if not count or (count > 1 and _byte(text, first) == _ZERO):
        return at, np.nan
    if _byte(text, at) == _POINT:
        at += 1
        while _byte(text, first) == _ZERO and _byte(text, at) == _ZERO:  # these are not significant
            at, count = at + 1, count - 1
        at, digits = _digits(text, at, digits)
        power = whole + 1 - at
        count -= power + (_byte(text, first) == _ZERO)
        if not power:
            return at, np.nan
    if _byte(text, at) | 0x20 == _E:
        downward = _byte(text, at + 1) == _MINUS
        start = at + 1 + (downward or _byte(text, at + 1) == _PLUS)
        at, exponent = _digits(text, start, 0)
        if not 0 < at - start < 4:
            return at, np.nan
        power += -exponent if downward else exponent
    if count > _MOST_DIGITS or abs(power) > _MOST_POWER:
        return at, np.nan
    if at == whole and not digits:
        return at, 0.0  # the integer -0 has no sign
    return at, _scaled(digits, power) * (1 - 2 * negative)


@inlined
def _array(text: Text, at: int, numbers: Floats, count: int) -> tuple[int, int]:
    """From the first item to just after the closing bracket, and the new count of numbers."""
    while True:
        if _byte(text, at) == _N:
            if not (_byte(text, at + 1) == _U and _byte(text, at + 2) == _L and _byte(text, at + 3) == _L):
                return _UNSURE, count
            at, value = at + 4, np.nan
        else:
            at, value = _number(text, at)
            if np.isnan(value):
                return _UNSURE, count
        numbers[np.uint64(count)], count, at = value, count + 1, _skip_space(text, at)
        if _byte(text, at) != _COMMA:
            return at + 1 if _byte(text, at) == _CLOSE else _UNSURE, count
        at = _skip_space(text, at + 1)


@brief_kernel
def _lift(text: Text, numbers: Floats, places: Integers) -> int:
    """Each place is an array's start and end in the text, and its end in `numbers`. Returns how many there are."""
    at, count, found, quoted = 0, 0, 0, False
    while at < len(text):
        start, at = at, at + 1
        if text[start] == _QUOTE:
            quoted = not quoted
        elif quoted:
            at += text[start] == _BACKSLASH
        elif text[start] == _OPEN:
            at = _skip_space(text, at)
            if text[at] in (_MINUS, _N) or _ZERO <= text[at] <= _ZERO + 9:
                at, count = _array(text, at, numbers, count)
                if at == _UNSURE:
                    return _UNSURE
                places[found, 0], places[found, 1], places[found, 2], found = start, at, count, found + 1
    return found
