"""Random numbers. Each draw is from a generator that it is given, so nothing is shared by accident.

Compiled code turns any number into a `float` argument, where plain code would keep a `Decimal`, and refuses
one for `float | None`. So all through this package, such a union takes a `Number`, and both call `float`.
"""

import math
from collections.abc import Callable
from random import Random
from typing import Final, SupportsFloat

from tradenet.errors import BadInput

_CONSTANT: Final = 0
_EXPONENTIAL: Final = 1
_NORMAL: Final = 2
_LOGNORMAL: Final = 3
_UNIFORM: Final = 4
_PARETO: Final = 5
_OWN: Final = 6
_MAX_EXPONENT: Final = 100.0

Number = SupportsFloat


class Distribution:
    """A kind of random number. Wherever one is taken, so is a number, or a function of a `random.Random`."""

    def __init__(
        self, kind: int, a: float, b: float = 0.0, own: Callable[[Random], float] | None = None
    ) -> None:
        if not (math.isfinite(a) and math.isfinite(b)):
            raise BadInput("a distribution needs finite numbers")
        self._kind = kind
        self._a = float(a)
        self._b = float(b)
        self._own = own

    @property
    def median(self) -> float:
        """The median of the draws, or NaN if they come from a function."""
        a, b = self._a, self._b
        if self._kind == _LOGNORMAL:
            return math.exp(min(a, _MAX_EXPONENT))
        if self._kind == _PARETO:
            return a * math.exp(min(math.log(2.0) / b, _MAX_EXPONENT))
        return {_EXPONENTIAL: a * math.log(2.0), _UNIFORM: (a + b) / 2, _OWN: math.nan}.get(self._kind, a)

    def draw(self, random: Random) -> float:
        kind = self._kind
        if kind == _CONSTANT:
            return self._a
        if self._own is not None:
            return float(self._own(random))
        unit = 1.0 - random.random()  # Above 0.
        if kind == _EXPONENTIAL:
            return -self._a * math.log(unit)
        if kind == _UNIFORM:
            return self._b - (self._b - self._a) * unit
        if kind == _PARETO:
            return self._a * math.exp(min(-math.log(unit) / self._b, _MAX_EXPONENT))
        value = self._a + self._b * math.sqrt(-2.0 * math.log(unit)) * math.cos(math.tau * random.random())
        return value if kind == _NORMAL else math.exp(min(value, _MAX_EXPONENT))


Draw = Distribution | Number | Callable[[Random], float]


def distribution(given: Draw) -> Distribution:
    """Make a `Distribution` of a number or a function. One that is given is returned as it is."""
    if isinstance(given, Distribution):
        return given
    return Distribution(_OWN, 0.0, own=given) if callable(given) else Distribution(_CONSTANT, float(given))


def exponential(mean: float = 1.0) -> Distribution:
    _check(mean > 0, "the mean of an exponential must be above 0")
    return Distribution(_EXPONENTIAL, mean)


def normal(mean: float = 0.0, deviation: float = 1.0) -> Distribution:
    _check(deviation >= 0, "a deviation cannot be below 0")
    return Distribution(_NORMAL, mean, deviation)


def lognormal(mean: float = 0.0, deviation: float = 0.1) -> Distribution:
    """Make a lognormal distribution. The mean and the deviation are those of its logarithm."""
    _check(deviation >= 0, "a deviation cannot be below 0")
    return Distribution(_LOGNORMAL, mean, deviation)


def uniform(low: float, high: float) -> Distribution:
    _check(low <= high, "a uniform goes from the lower number to the higher")
    return Distribution(_UNIFORM, low, high)


def pareto(least: float, exponent: float) -> Distribution:
    _check(least > 0 and exponent > 0, "both numbers of a Pareto distribution must be above 0")
    return Distribution(_PARETO, least, exponent)


def _check(condition: bool, complaint: str) -> None:
    if not condition:
        raise BadInput(complaint)
