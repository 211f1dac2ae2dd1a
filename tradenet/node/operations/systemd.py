"""systemd's notification protocol: lines of NAME=VALUE, in datagrams to the socket that it names."""

import logging
import os
import socket
from collections.abc import MutableMapping
from typing import NoReturn

import trio

from tradenet.mesh.tcp import explain

log = logging.getLogger("tradenet")

MIN_WATCHDOG_SECONDS = 0.01


class Notifier:
    """Sends notifications to systemd.

    It never waits, and a failure is only logged: systemd draws its own conclusions.
    """

    def __init__(self, address: str, watchdog_seconds: float | None) -> None:
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self.watchdog_seconds = watchdog_seconds
        self._has_complained = False

    def notify(self, *assignments: str) -> bool:
        """Send one datagram, and return whether it went out."""
        try:
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
                sender.setblocking(False)
                sender.sendto("\n".join(assignments).encode(), self._address)
        except OSError as error:
            if not self._has_complained:
                log.warning("cannot notify systemd: %s", explain(error))
            self._has_complained = True
            return False
        return True

    async def keep_watchdog_quiet(self, timeout_seconds: float) -> NoReturn:
        """Keep telling the watchdog that the daemon is alive.

        This runs in the event loop, since a thread would go on saying so after the loop had hung.
        """
        while True:
            was_sent = self.notify("WATCHDOG=1")
            await trio.sleep(max(timeout_seconds / (2 if was_sent else 20), MIN_WATCHDOG_SECONDS))


def take_notifier(environment: MutableMapping[str, str]) -> Notifier | None:
    """Return a notifier if systemd asks for one.

    Its variables are removed, so that no child process speaks for the service.
    """
    address, timeout_us, pid = (
        environment.pop(name, "") for name in ("NOTIFY_SOCKET", "WATCHDOG_USEC", "WATCHDOG_PID")
    )
    if not address:
        return None
    is_watched = timeout_us.isdecimal() and pid in ("", str(os.getpid()))
    return Notifier(address, float(timeout_us) / 1e6 or None if is_watched else None)
