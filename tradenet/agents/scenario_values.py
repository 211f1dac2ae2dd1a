"""Readers for the values in a scenario file. An error names the whole key, and the nearest valid word."""

import re
from collections.abc import Callable, Collection, Mapping
from decimal import Decimal
from functools import partial
from typing import Any

from tradenet.agents import distributions
from tradenet.agents.distributions import Distribution
from tradenet.core.trading.limits_table import unknown_key
from tradenet.core.trading.values import parse_number, quoted
from tradenet.errors import BadInput
from tradenet.suggestions import hint

MAX_NUMBER = 10**9
MIN_INTERVAL_SECONDS = 1e-6

Reader = Callable[[Any, str], Any]  # Of a value, at a key.

_TIME = re.compile(r"([0-9]{1,12}(?:\.[0-9]{1,9})?) ?([a-zμ]+)")
_UNIT_NS = {"ns": 1, "us": 10**3, "μs": 10**3, "ms": 10**6, "s": 10**9}
_UNIT_NS |= {"m": 60 * 10**9, "min": 60 * 10**9, "h": 3600 * 10**9, "d": 86_400 * 10**9}
_FAMILIES: dict[str, tuple[Callable[..., Distribution], tuple[str, ...]]] = {
    "exponential": (distributions.exponential, ("mean",)),
    "normal": (distributions.normal, ("mean", "deviation")),
    "lognormal": (distributions.lognormal, ("mean", "deviation")),
    "uniform": (distributions.uniform, ("low", "high")),
    "pareto": (distributions.pareto, ("least", "exponent")),
}


def spelt(key: str) -> str:
    """Normalise a key: lower case, with underscores for hyphens and spaces."""
    return re.sub("[- ]", "_", key.strip().lower())


def table(value: object, key: str) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise BadInput(f"{key} must be a table, as in [{key}]")
    return value


def fields(value: object, key: str, readers: Mapping[str, Reader]) -> dict[str, Any]:
    """Read each key of a table with its reader, whatever its letter case. Refuse unknown keys."""
    prefix, read = f"{key}." if key else "", dict[str, Any]()
    for written, given in table(value, key).items():
        if (name := spelt(written)) not in readers:
            raise unknown_key(written, readers, prefix)
        if name in read:
            raise BadInput(f"{prefix}{name} is given twice")
        read[name] = readers[name](given, prefix + name)
    return read


def number(low: float = -MAX_NUMBER, high: float = MAX_NUMBER) -> Reader:
    """Make a reader of a number within bounds."""

    def read(value: object, key: str) -> float:
        if not low <= (given := float(parse_number(value, key))) <= high:
            raise BadInput(
                f"{key} must be from {Decimal(str(low)):,f} to {Decimal(str(high)):,f}, not {value}"
            )
        return given

    return read


_ANY_NUMBER = number()


def whole(low: int, high: int) -> Reader:
    """Make a reader of a whole number within bounds."""

    def read(value: object, key: str) -> int:
        given = parse_number(value, key)
        if not low <= given <= high or given % 1:
            raise BadInput(f"{key} must be a whole number from {low:,} to {high:,}, not {value}")
        return int(given)

    return read


def seconds(value: object, key: str, low: float = 0) -> float:
    """Read a time: a number of seconds, or text such as `5m`."""
    if isinstance(value, str) and value.strip()[-1:].isalpha():
        match = _TIME.fullmatch(value.strip().casefold())
        if match is None or match[2] not in _UNIT_NS:
            raise BadInput(f"{key} {quoted(value)} is not a time, such as 250us, 1.5ms, 30s, 5m, 2h or 1d")
        value = Decimal(match[1]) * _UNIT_NS[match[2]] / 10**9
    return float(number(low)(value, key))


def flag(value: object, key: str) -> bool:
    if not isinstance(value, bool):
        raise BadInput(f"{key} must be true or false")
    return value


def one_of(names: Collection[str], noun: str) -> Reader:
    """Make a reader of one of these names. `noun` says in an error what they are."""

    def read(value: object, key: str) -> str:
        known = {spelt(name): name for name in names}
        if isinstance(value, str) and (value in names or spelt(value) in known):
            return value if value in names else known[spelt(value)]
        raise BadInput(f"{key}: there is no {noun} {quoted(value)}; {hint(str(value), names)}")

    return read


def draw(value: object, key: str, term: Reader = _ANY_NUMBER) -> Distribution:
    """Read a distribution: a number, or a table such as `{ exponential = 2 }` or `{ normal = [0, 1] }`."""
    if not isinstance(value, Mapping):
        return distributions.distribution(term(value, key))
    given = fields(
        value, key, dict.fromkeys(_FAMILIES, lambda terms, _: terms if isinstance(terms, list) else [terms])
    )
    if len(given) != 1:
        raise BadInput(f"{key} must name one of {', '.join(_FAMILIES)}")
    [(family, terms)] = given.items()
    make, names = _FAMILIES[family]
    if len(terms) != len(names):
        raise BadInput(f"{key}.{family} must be [{', '.join(names)}]")
    numbers = [term(each, f"{key}.{family}") for each in terms]
    try:
        return make(*numbers)
    except BadInput as fault:
        raise BadInput(f"{key}: {fault}") from None


def positive_draw(value: object, key: str) -> Distribution:
    if not (made := draw(value, key)).median > 0:
        raise BadInput(f"{key} must be above 0, in most draws at least")
    return made


def time_draw(value: object, key: str) -> Distribution:
    return draw(value, key, partial(seconds, low=-MAX_NUMBER))


def latency(value: object, key: str) -> Distribution:
    if (made := time_draw(value, key)).median < 0:
        raise BadInput(f"{key} cannot be below 0")
    return made


def interval(value: object, key: str) -> Distribution:
    if (made := time_draw(value, key)).median < MIN_INTERVAL_SECONDS:
        raise BadInput(f"{key} must be a microsecond or more, in most draws at least")
    return made
