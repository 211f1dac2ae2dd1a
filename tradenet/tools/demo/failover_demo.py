"""The demo: trade, kill the Queen, trade on, and count at the exchange."""

import signal
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import trio

from tradenet.advisor.client import Group, connect
from tradenet.advisor.results import Status
from tradenet.core.trading.advice import Advice
from tradenet.errors import Unreachable
from tradenet.tools.demo.local_group import START_SECONDS, LocalGroup

MANAGERS = ("amber", "birch", "cedar")
ADVICE_COUNT = 200
ADVICE_INTERVAL_SECONDS = 0.01

Narrator = Callable[[str, str], None]  # A short name for what has happened, and a sentence about it.


@dataclass(frozen=True)
class OrderCounts:
    """What was advised in the demo, and what the exchange's own record shows."""

    advised: int
    placed: int
    duplicates: int
    lost: int
    failover_ms: float | None  # From the kill to the successor's first order at the exchange.

    @property
    def is_sound(self) -> bool:
        return not self.duplicates and not self.lost and self.failover_ms is not None


def run_demo(narrate: Narrator) -> OrderCounts:
    """Start a group, kill its Queen while it trades, and count the orders at the exchange."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # So that the children are cleaned up.
    with TemporaryDirectory(prefix="tradenet-demo-") as directory, LocalGroup(Path(directory)) as local:
        local.start_group(MANAGERS)
        narrate("start", f"Started a paper exchange and three manager processes: {', '.join(MANAGERS)}.")
        dead_queen, killed_ns = trio.run(_trade_through_a_kill, local, narrate)
        return _count_orders(local, dead_queen, killed_ns)


async def wait_for_status(group: Group, condition: Callable[[Status], object]) -> Status:
    deadline = trio.current_time() + START_SECONDS
    while not condition(status := await group.status(timeout=START_SECONDS)):
        if trio.current_time() > deadline:
            raise Unreachable(f"the group did not get ready in {START_SECONDS} s: {status}")
        await trio.sleep(0.01)
    return status


def is_ready(status: Status) -> bool:
    """Whether the group is trading, and has two Backups and could lose its Queen."""
    return status.trading and status.can_fail_over and len(status.backups) >= 2


async def _trade_through_a_kill(local: LocalGroup, narrate: Narrator) -> tuple[str, int]:
    async with connect(local.home("advisor")) as group, trio.open_nursery() as nursery:
        before = await wait_for_status(group, is_ready)
        queen = str(before.queen)
        narrate("roster", _describe(before))
        narrate(
            "trading", f"Advising {ADVICE_COUNT} orders, one every {ADVICE_INTERVAL_SECONDS * 1000:g} ms."
        )
        for number in range(1, ADVICE_COUNT + 1):
            # Each has a quantity of its own, by which the exchange's record identifies it.
            nursery.start_soon(
                group.advise, (Advice.buy if number % 2 else Advice.sell)(number, "AAPL"), "done"
            )
            await trio.sleep(ADVICE_INTERVAL_SECONDS)
            if number == ADVICE_COUNT // 2:
                killed_ns = time.time_ns()
                local.processes[queen].kill()
                narrate("kill", f"Killed the Queen, {queen}, with SIGKILL after advice {number}.")
                nursery.start_soon(_narrate_takeover, group, before.epoch, narrate)
    return queen, killed_ns


async def _narrate_takeover(group: Group, epoch: int, narrate: Narrator) -> None:
    narrate(
        "takeover", _describe(await wait_for_status(group, lambda now: now.epoch > epoch and now.trading))
    )


def _describe(status: Status) -> str:
    backups = ", ".join(name + " (in sync)" * (name in status.in_sync) for name in status.backups)
    return f"Epoch {status.epoch}: {status.queen} is Queen. Backups: {backups or 'none'}."


def _count_orders(local: LocalGroup, dead_queen: str, killed_ns: int) -> OrderCounts:
    accepted = local.accepted()
    copies = Counter(int(order["quantity"]) for order in accepted)
    resumed_ns = next((order["time_ns"] for order in accepted if order["sender"] != dead_queen), None)
    return OrderCounts(
        advised=ADVICE_COUNT,
        placed=len(accepted),
        duplicates=len(accepted) - len(copies),
        lost=sum(number not in copies for number in range(1, ADVICE_COUNT + 1)),
        failover_ms=None if resumed_ns is None else round((resumed_ns - killed_ns) / 1e6, 1),
    )
