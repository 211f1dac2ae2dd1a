"""What a rule asks of lines: which is above, which way one points, and where that changes.

An average carries rounding errors that depend on the bar from which it was started. A difference as small as
those counts as none, so that a flat market gives no signal, and a rule says the same wherever it began.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tradenet.research.indicators import Line

NOISE = 1e-9  # Of a line's scale.
PERCENT = 100.0  # The scale of an oscillator. That of a line in money is the close.

Flags = NDArray[np.bool_]


class Ways(NamedTuple):
    """Two flags for each bar: up and down. Neither is true at a tie, or before both lines have begun."""

    up: Flags
    down: Flags


def before(line: Line, bars: int = 1) -> Line:
    """Return the line as it was so many bars earlier."""
    earlier = np.full(len(line), np.nan)
    earlier[bars:] = line[:-bars]
    return earlier


def sides(line: Line, other: Line | float, scale: Line | float = PERCENT) -> Ways:
    """Flag where the line is above the other, and where below."""
    gap, noise = line - other, np.abs(scale) * NOISE
    return Ways(gap > noise, gap < -noise)


def crossings(line: Line, other: Line | float, scale: Line | float = PERCENT) -> Ways:
    """Flag where the line crosses above the other, and where below."""
    gap, noise = line - other, np.abs(scale) * NOISE
    is_known = gap == gap
    above, below = gap > noise, gap < -noise
    return Ways(_begins(above, is_known), _begins(below, is_known))


def slopes(line: Line, scale: Line | float = PERCENT, bars: int = 1) -> Ways:
    """Flag where the line has risen over so many bars, and where it has fallen."""
    return sides(line, before(line, bars), scale)


def turns(line: Line, scale: Line | float = PERCENT) -> Ways:
    """Flag where the line begins to rise, and where it begins to fall."""
    return crossings(line, before(line), scale)


def _begins(state: Flags, is_known: Flags) -> Flags:
    begins = np.zeros(len(state), np.bool_)
    np.logical_and(state[1:], is_known[:-1] > state[:-1], out=begins[1:])
    return begins
