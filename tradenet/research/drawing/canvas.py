"""What every picture has in common: its colours, its axes, and how it is saved."""

import io
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from textwrap import shorten
from typing import Any

from tradenet.core.trading.values import printable
from tradenet.errors import BadInput
from tradenet.extras import needs_extra
from tradenet.research.drawing import check_picture

with needs_extra("research", "a chart"):
    import matplotlib
    from matplotlib.figure import Figure

INK, MUTED, GRID = "#1c2430", "#7b8594", "#e8ebef"
RISE, FALL = "#1a9c7c", "#e0524d"
LINES = ("#2563c9", "#e08a00", "#8a4fc7", "#0e93a8", "#c2417f", "#6b7d1e")
DPI = 110

_STYLE: dict[Any, Any] = {
    "font.size": 9.5,
    "text.color": INK,
    "text.parse_math": False,  # A $ in a symbol or a parameter is only that.
    "axes.edgecolor": GRID,
    "axes.labelcolor": INK,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": GRID,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "legend.edgecolor": "none",
    "legend.framealpha": 0.85,
    "svg.fonttype": "none",
    "svg.hashsalt": "tradenet",
    "agg.path.chunksize": 20_000,
}


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def titled(title: str, subtitle: str, width_inches: float, height_inches: float) -> Figure:
    """Make an empty figure with a title and a subtitle."""
    figure = Figure((width_inches, height_inches), DPI, layout="constrained")
    figure.get_layout_engine().set(rect=(0, 0, 1, 1 - 0.62 / height_inches))  # type: ignore[union-attr,call-arg]
    figure.text(0.008, 1 - 0.28 / height_inches, printable(title, 120), size=14, weight="bold")
    figure.text(
        0.008, 1 - 0.52 / height_inches, shorten(printable(subtitle), 190, placeholder=" ..."), color=MUTED
    )
    return figure


def save(figure: Figure, path: str | os.PathLike[str]) -> None:
    """Write a figure to a file. An earlier file is left alone unless the picture could be made."""
    picture, format = io.BytesIO(), check_picture(Path(path))
    with styled():
        figure.savefig(picture, format=format, metadata={"Date": None} if format == "svg" else None)
    try:
        Path(path).write_bytes(picture.getvalue())
    except OSError as error:
        raise BadInput(f"cannot write {path}: {error.strerror}") from None
