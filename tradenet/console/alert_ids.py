"""Ids for alerts that have neither an id nor a time.

Only the moment of arrival tells a repeat of such an alert from a new one. A window opens with the first
delivery, so there is no edge of a fixed bucket for two deliveries to straddle.
"""

import time
from collections.abc import Callable
from pathlib import Path

from msgspec import Struct

from tradenet.console.http_messages import HttpRefusal
from tradenet.console.json_store import Store

WINDOW_MS = 60_000
MAX_WINDOWS = 1000


class _Window(Struct, frozen=True):
    fingerprint: str
    opened_ms: int


class AlertIds:
    """Gives the same id to alerts with the same content that arrive within a minute of the first."""

    def __init__(self, directory: Path, clock: Callable[[], float] = time.time) -> None:
        self._store = Store(directory / "deliveries.json", list[_Window])
        self._clock = clock

    def id_for(self, fingerprint: str) -> str:
        """The id for an alert. It is on the disk before it is used, so it survives a restart."""
        with self._store.edit() as windows:
            now_ms = int(self._clock() * 1000)
            windows[:] = [each for each in windows if now_ms < each.opened_ms + WINDOW_MS]
            window = next((each for each in windows if each.fingerprint == fingerprint), None)
            if window is None:
                if len(windows) >= MAX_WINDOWS:
                    raise HttpRefusal(
                        503, f"{MAX_WINDOWS} alerts without an id or a time came within a minute"
                    )
                windows.append(window := _Window(fingerprint, now_ms))
        return f"alert-{fingerprint}-{window.opened_ms}"
