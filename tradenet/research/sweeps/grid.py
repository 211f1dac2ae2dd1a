"""The values to try for each parameter. A combination is known by its number, so none is ever stored."""

import inspect
import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from tradenet.core.trading.values import parse_number, plain, quoted
from tradenet.errors import BadInput
from tradenet.files.text import MAX_TOML_BYTES, read_text, read_toml
from tradenet.strategy.interface import Strategy
from tradenet.strategy.loading import ENTRY_POINTS
from tradenet.strategy.parameters import parse_parameters, parse_setting, written

MAX_VALUES = 100_000  # Of one parameter.

_RANGE = re.compile(r"(.+?)\.\.(.+?)(?:(?::|\.\.| step )(.+))?")
_ENDS = {"from": 0, "start": 0, "min": 0, "to": 1, "stop": 1, "end": 1, "max": 1, "step": 2}
_TABLES = ("grid", "parameters", "params")


@dataclass(frozen=True)
class Grid:
    """Every combination of the parameters' values, numbered from 0."""

    axes: dict[str, list[object]]  # The last changes fastest.

    @property
    def size(self) -> int:
        return math.prod(map(len, self.axes.values()))

    def at(self, number: int) -> dict[str, object]:
        """Return the parameters of the combination with this number."""
        chosen = []
        for values in reversed(self.axes.values()):
            number, place = divmod(number, len(values))
            chosen.append(values[place])
        return dict(zip(self.axes, reversed(chosen), strict=True))

    def stride(self, name: str) -> int:
        """How many combinations in a row share a value of this parameter."""
        later = list(self.axes.values())[list(self.axes).index(name) + 1 :]
        return math.prod(map(len, later))

    def describe(self) -> str:
        return " x ".join(f"{len(values):,} {name}" for name, values in self.axes.items() if len(values) > 1)


def parse_grid(kind: type[Strategy], table: Mapping[str, object]) -> Grid:
    """Read a grid from a table of parameters.

    Each has a value, a list, a range such as `5..50:5` or `{from = 5, to = 50}`, or text with commas.
    """
    axes: dict[str, list[object]] = {}
    declared = inspect.signature(kind.__init__).parameters
    spellings = {name.lower(): name for name in declared} | {name: name for name in declared}
    for key, given in table.items():
        name = spellings.get(key, key)
        values: dict[str, object] = {}
        for value in _values(given, name):
            parsed = parse_setting(kind, name, value)
            values.setdefault(written(parsed, name), parsed)
            if len(values) > MAX_VALUES:
                raise BadInput(f"the grid has more than {MAX_VALUES:,} values of {name}")
        if not values:
            raise BadInput(f"the grid has no values of {name}")
        axes[name] = list(values.values())
    parse_parameters(kind, {name: values[0] for name, values in axes.items()})
    return Grid(axes)


def read_grid(path: Path) -> tuple[str | None, dict[str, object]]:
    """Read a TOML or JSON file. Return the strategy that it names, if any, and its parameters."""
    text = read_text(path, MAX_TOML_BYTES)
    try:
        document = json.loads(text, parse_float=Decimal) if text.lstrip().startswith("{") else read_toml(path)
    except (json.JSONDecodeError, RecursionError) as error:
        raise BadInput(f"{path} is not valid JSON: {error}") from None
    table = _normalised(document, path)
    for name in _TABLES:
        if isinstance(inner := table.get(name), dict):
            table = _normalised({key: value for key, value in table.items() if key != name}, path, inner)
    strategy = table.pop("strategy", None)
    if strategy is not None and not (isinstance(strategy, str) and strategy.strip()):
        raise BadInput(f"{path}: strategy must be a name or a file, in quotes")
    if not table:
        raise BadInput(f"{path} gives no values to try")
    return strategy and _located(strategy.strip(), path.parent), table


def _located(strategy: str, folder: Path) -> str:
    """Find a strategy's file, looking beside the grid first."""
    file = strategy if strategy.endswith(".py") else strategy.rpartition(":")[0]
    if file.endswith(".py"):
        return str(folder / strategy) if (folder / file).exists() else strategy
    return strategy if strategy in entry_points(group=ENTRY_POINTS).names else strategy.lower()


def _normalised(table: dict[str, Any], path: Path, more: dict[str, Any] | None = None) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for key, value in (*table.items(), *(more or {}).items()):
        name = re.sub("[- ]", "_", key.strip().lower())
        if name in result:
            raise BadInput(f"{path} gives {quoted(name)} twice")
        result[name] = value
    return result


def _values(given: object, name: str, depth: int = 0) -> Iterator[object]:
    """Yield a parameter's values.

    They are text wherever that loses nothing, so that each is converted to its parameter's type.
    """
    if isinstance(given, str):
        for part in given.split(",") if not depth else [given]:
            is_range = (match := _RANGE.fullmatch(part.strip())) and re.match(r"[-+.]?\d", part.strip())
            yield from _steps(name, *match.groups()) if match and is_range else [part.strip()]
    elif isinstance(given, Mapping):
        ends = {_ENDS.get(str(key).lower()): value for key, value in given.items()}
        if None in ends or len(ends) != len(given) or not {0, 1} <= ends.keys():
            raise BadInput(f"the range of {name} must be like {{from = 5, to = 50, step = 5}}")
        yield from _steps(name, ends[0], ends[1], ends.get(2))
    elif isinstance(given, Sequence) and depth:
        yield ",".join(map(str, given))
    elif isinstance(given, Sequence) or hasattr(given, "__array__"):
        if len(items := given if isinstance(given, Sequence) else given.tolist()) > MAX_VALUES:  # type: ignore[attr-defined]
            raise BadInput(f"the grid has more than {MAX_VALUES:,} values of {name}")
        for item in items:
            yield from _values(item, name, depth + 1)
    else:
        yield str(given) if isinstance(given, int | float | Decimal) else given


def _steps(name: str, first: object, last: object, step: object) -> Iterator[str]:
    """Yield the values of a range. Both ends are included."""
    low, high = parse_number(first, name), parse_number(last, name)
    stride = parse_number(1 if step is None else step, f"the step of {name}")
    if stride <= 0 or high < low:
        raise BadInput(f"the range of {name} must go upwards, in steps above 0")
    count = int((high - low) / stride) + 1
    if count > MAX_VALUES:
        raise BadInput(f"the grid is too large: {name} has {count:,} values, and {MAX_VALUES:,} is the most")
    return (plain(low + number * stride) for number in range(count))
