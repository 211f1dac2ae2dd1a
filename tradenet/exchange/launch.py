"""The exchange as a process: opens its files and its ports, and serves until a signal."""

import signal
import socket
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path

import trio

from tradenet.agents.scenario import read_scenario
from tradenet.core.trading.values import quoted
from tradenet.errors import BadInput
from tradenet.exchange.agent_market import Agents
from tradenet.exchange.event_log import open_event_log
from tradenet.exchange.fills import fill_model
from tradenet.exchange.fix_dictionary_loader import load_dictionaries
from tradenet.exchange.matching_engine import MatchingEngine
from tradenet.exchange.orders import Rules
from tradenet.exchange.replay import Flow, Replay
from tradenet.exchange.replay_pace import Pace
from tradenet.exchange.server import ExchangeServer
from tradenet.exchange.sockets import listen
from tradenet.exchange.tws.gateway import PAPER_ACCOUNT
from tradenet.gc_tuning import tame_collector
from tradenet.tape import Tape, open_tape

Log = Callable[[str], None]
Address = tuple[str, int]
OnReady = Callable[[Address | None, Address | None], None]


@dataclass(frozen=True)
class ReplaySettings:
    """The options of `--replay`: which history to play, and how."""

    paths: tuple[Path, ...]
    symbols: tuple[str, ...]  # None at all takes every one.
    format: str | None
    start: str | None
    end: str | None
    speed: Fraction | None  # None is as fast as it goes.
    fills: str
    waits: bool  # For a subscriber to market data.


@dataclass(frozen=True)
class AgentSettings:
    """The options of `--agents`: which scenario to run, and how."""

    scenario: Path
    seed: int | None
    symbols: tuple[str, ...]  # Other names for its first markets.
    speed: Fraction | None
    waits: bool


@dataclass(frozen=True)
class ExchangeSettings:
    """All that `tradenet exchange` was given. Without `history`, every symbol has the built-in market."""

    fix: Address | None
    tws: Address | None
    seed: int
    rules: Rules
    history: ReplaySettings | AgentSettings | None
    record: Path | None
    dictionaries: tuple[Path, ...] = ()


def run(settings: ExchangeSettings, on_ready: OnReady, log: Log, tell: Log) -> None:
    """Serve until SIGTERM or SIGINT.

    `on_ready` is given the real addresses of FIX and TWS, once an order sent there would find a book.

    `log` gets a line for every connection, and `tell` a few in all, about the replay.
    """
    validate = load_dictionaries(settings.dictionaries)
    with ExitStack() as stack:
        if (history := settings.history) is None:
            engine, pace = MatchingEngine(time.time_ns(), settings.seed, rules=settings.rules), None
        else:
            replay = _open_replay(history, stack) if isinstance(history, ReplaySettings) else _agents(history)
            engine = MatchingEngine.over(replay, settings.rules, settings.seed)
            pace = Pace(engine, replay, history.speed, tell, history.waits)
        fix = None if settings.fix is None else stack.enter_context(listen(*settings.fix))
        tws = None if settings.tws is None else stack.enter_context(listen(*settings.tws))
        event_log = None if settings.record is None else stack.enter_context(open_event_log(settings.record))
        server = ExchangeServer(
            engine, event_log, log, () if tws is None else (PAPER_ACCOUNT,), validate, pace
        )
        tame_collector()

        def say_ready(*addresses: Address | None) -> None:
            on_ready(*addresses)
            if isinstance(history, AgentSettings):
                tell(f"agents trade {', '.join(replay.symbols)}; any other symbol has the built-in market")

        trio.run(_serve_until_signal, server, fix, tws, say_ready)


def _agents(settings: AgentSettings) -> Flow:
    scenario = read_scenario(settings.scenario)
    return Agents(scenario, settings.seed, time.time_ns(), list(scenario.markets), settings.symbols)


def _open_replay(history: ReplaySettings, stack: ExitStack) -> Replay:
    model = fill_model(history.fills)
    tapes = [_open_tape(path, history, stack) for path in history.paths]
    replay = Replay(tapes, model, history.symbols or [symbol for tape in tapes for symbol in tape.symbols])
    if replay.due_ns is None:
        raise BadInput("the replay has no events of those symbols at those times")
    return replay


def _open_tape(path: Path, history: ReplaySettings, stack: ExitStack) -> Tape:
    """Open one file, keeping only the symbols that are wanted.

    A loader takes the symbols as said of its own file, which holds only if there is no other.
    """
    wanted, is_alone = frozenset(history.symbols), len(history.paths) == 1
    tape = stack.enter_context(
        open_tape(
            path, wanted if is_alone else (), format=history.format, start=history.start, end=history.end
        )
    )
    if "" in tape.symbols:
        advice = "give --symbol" if is_alone else "rename the file"
        raise BadInput(f"the name {quoted(path.name)} does not start with a symbol: {advice}")
    if is_alone or not wanted:
        return tape
    return replace(tape, events=(event for event in tape.events if event.symbol in wanted))


async def _serve_until_signal(
    server: ExchangeServer, fix: socket.socket | None, tws: socket.socket | None, on_ready: OnReady
) -> None:
    with trio.open_signal_receiver(signal.SIGTERM, signal.SIGINT) as signals:
        async with trio.open_nursery() as nursery:
            nursery.start_soon(server.serve, fix, tws)
            on_ready(*(None if each is None else each.getsockname()[:2] for each in (fix, tws)))
            await anext(signals)
            server.say_goodbye()
            nursery.cancel_scope.cancel()
