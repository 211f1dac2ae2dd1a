"""Joins the broker and the venues' own sessions into one `Broker`.

Only the session that carried an order knows its fate. Another would say "unknown order" in good faith, and
the Queen might then place it again. So a command whose session is not there is dropped, and the silence
leaves its order `unknown`.
"""

import logging
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import NoReturn

import trio
from msgspec.structs import replace

from tradenet.brokers.configured_broker import ConfiguredBroker
from tradenet.brokers.port import Broker, Listener
from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.values import quoted
from tradenet.core.trading.venues import OWN_ROUTE, Venue

log = logging.getLogger(__name__)

SEPARATOR = "::"  # Between a venue and its id for an order, which another venue may use too.

_OF_POSITIONS = (b.Holdings, b.NoHoldings, b.HoldingsChanged)


class MultiVenueBroker:
    """A `Broker` that gives each command to the session that it names. `others` are by venue."""

    def __init__(self, main: Broker, others: Mapping[str, Broker], venues: Sequence[Venue]) -> None:
        self._main, self._others = main, dict(others)
        every = [main.capabilities, *(other.capabilities for other in others.values())]
        self._capabilities = replace(
            main.capabilities,
            dedup=all(capabilities.dedup for capabilities in every),
            rate=min((capabilities.rate for capabilities in every if capabilities.rate), default=0),
            offers_holdings=main.capabilities.offers_holdings and not others,
            gives_holdings=main.capabilities.gives_holdings and not others,
            venues=tuple(venues),
        )
        self._is_connected = False
        self._states: dict[str, b.SessionChanged] = {}  # The latest of each, since they were opened.

    @property
    def capabilities(self) -> b.BrokerCapabilities:
        return self._capabilities

    async def run(self, listener: Listener) -> NoReturn:
        async with trio.open_nursery() as nursery:
            for venue, other in self._others.items():
                nursery.start_soon(other.run, partial(self._on_other, listener, venue))
            await self._main.run(partial(self._on_main, listener) if self._others else listener)

    def set_mode(self, mode: b.Mode) -> None:
        if mode is not b.Mode.ON:
            self._close_others()
        self._main.set_mode(mode)

    def send(self, commands: Sequence[b.Command]) -> None:
        batches: dict[str, list[b.Command]] = {}
        for command in commands:
            match command:
                case b.Place() | b.Cancel() | b.Query():
                    self._route(*self._addressed(command), batches)
                case b.SubscribeDepth() | b.UnsubscribeDepth() if command.venue in self._others:
                    self._route(command.venue, command, batches)
                case b.OpenSessions():
                    self._open_others()
                case b.MassStatusRequest():
                    for session in filter(self._is_open, (OWN_ROUTE, *self._others)):
                        self._route(session, command, batches)
                case b.AskHoldings() if self._others:
                    pass  # One broker's positions lack the others' fills.
                case _:
                    self._route(OWN_ROUTE, command, batches)
        for session, batch in batches.items():
            self._others.get(session, self._main).send(batch)

    def _addressed(self, command: b.Place | b.Cancel | b.Query) -> tuple[str, b.Command]:
        """Return the session for a command, and the command with that session's own id for the order.

        An order that is not the group's names no session, but its id says where it was seen.
        """
        if not self._others or isinstance(command, b.Place):
            return command.session, command
        seen_at, separator, own_id = command.broker_id.partition(SEPARATOR)
        if not (separator and seen_at in self._others):
            seen_at, own_id = OWN_ROUTE, command.broker_id
        session = command.session or seen_at
        return session, replace(command, broker_id=own_id if session == seen_at else "")

    def _route(self, session: str, command: b.Command, batches: dict[str, list[b.Command]]) -> None:
        if self._is_open(session):
            batches.setdefault(session, []).append(command)
            return
        about = f" of {command.number}" if isinstance(command, b.Place | b.Cancel | b.Query) else ""
        why = "is down" if session in self._others else "is not in this manager's tradenet.toml"
        log.warning("%s%s is dropped: the session %s %s", type(command).__name__, about, quoted(session), why)

    def _is_open(self, session: str) -> bool:
        """Whether a session may be sent commands. The broker's always may: its adapter knows best."""
        return session == OWN_ROUTE or (session in self._states and self._states[session].is_up)

    def _open_others(self) -> None:
        for other in self._others.values() if self._is_connected else ():
            other.set_mode(b.Mode.ON)

    def _close_others(self) -> None:
        self._is_connected = False
        self._states.clear()
        for other in self._others.values():
            other.set_mode(b.Mode.OFF)

    def _on_main(self, listener: Listener, events: Sequence[b.Event]) -> None:
        for event in events:
            if isinstance(event, b.Connected | b.Disconnected):
                self._close_others()
                self._is_connected = isinstance(event, b.Connected)
        if passed := [event for event in events if not isinstance(event, _OF_POSITIONS)]:
            listener(passed)

    def _on_other(self, listener: Listener, venue: str, events: Sequence[b.Event]) -> None:
        passed: list[b.Event] = []
        for event in events:
            match event:
                case b.Connected():
                    passed += self._change(b.SessionChanged(venue, True))
                case b.Disconnected():
                    passed += self._change(b.SessionChanged(venue, False, event.reason))
                case b.OrderReport(report=report):
                    passed.append(
                        replace(event, report=replace(report, broker_id=_id(venue, report.broker_id)))
                    )
                case b.Commission():
                    passed.append(replace(event, broker_id=_id(venue, event.broker_id)))
                case b.NotFound() | b.Duplicate() | b.CancelRefused() | b.Depth() | b.NoDepth():
                    passed.append(event)
        if passed:
            listener(passed)

    def _change(self, state: b.SessionChanged) -> list[b.Event]:
        if self._states.get(state.venue) == state:
            return []
        self._states[state.venue] = state
        if state.is_up:
            log.info("logged on to %s", state.venue)
        else:
            log.warning("no session with %s: %s", state.venue, state.reason)
        return [state]


def with_sessions(
    main: Broker, venues: Sequence[Venue], sessions: Mapping[str, ConfiguredBroker], state_dir: Path
) -> Broker:
    """Open the venues' own sessions, and join them to `main`.

    This is needed even if there are none, since another manager's orders may name a session.
    """
    others = {
        each.name: sessions[each.name].open_session(each, state_dir)
        for each in venues
        if each.name in sessions
    }
    return MultiVenueBroker(main, others, venues)


def _id(venue: str, own_id: str) -> str:
    return own_id and f"{venue}{SEPARATOR}{own_id}"
