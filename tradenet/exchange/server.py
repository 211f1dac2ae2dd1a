"""The exchange's I/O: sockets, the clock and the event log, around the pure engine and fronts."""

import socket
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import trio

from tradenet.core.fix.acceptor import Validate
from tradenet.core.fix.times import Now
from tradenet.core.trading.values import printable
from tradenet.errors import BadInput
from tradenet.exchange.event_log import EventLog
from tradenet.exchange.fix.client_state import FixClient
from tradenet.exchange.fix.order_entry import FixFront
from tradenet.exchange.matching_engine import MatchingEngine
from tradenet.exchange.orders import ExchangeReport, ReportKind, UnreadableOrder
from tradenet.exchange.replay_pace import Pace
from tradenet.exchange.sockets import MAX_READS_BEFORE_LOGON, Channel, accept
from tradenet.exchange.tws.gateway import Gateway
from tradenet.exchange.tws_server import TwsServer

TICK_S = 0.02
MAX_CONNECTIONS = 256
MAX_UNSENT_BYTES = 128 * 1024 * 1024  # For all connections together.
MAX_FRUITLESS_BYTES = 1024 * 1024  # Read from a connection since its last message in sequence.


class ClientConnection(Channel):
    """The socket of one FIX client."""

    def __init__(
        self, sock: socket.socket, client: FixClient, close: Callable[["ClientConnection", str], None]
    ) -> None:
        super().__init__(sock, bytearray(), partial(close, self))
        self.client = client
        self.fruitless_bytes = 0


class ExchangeServer:
    """Serves FIX clients, and with `tws_accounts` a simulated gateway too.

    `log` is told, in one line, why each connection ended.

    The engine keeps the time of the wall clock, unless a `pace` moves it.
    """

    def __init__(
        self,
        engine: MatchingEngine | None = None,
        event_log: EventLog | None = None,
        log: Callable[[str], None] = lambda line: None,
        tws_accounts: tuple[str, ...] = (),
        validate: Validate | None = None,
        pace: Pace | None = None,
    ) -> None:
        self._event_log = event_log
        self._log = log
        self._engine = engine or MatchingEngine(time.time_ns())
        self._pace = pace
        self._front = FixFront(self._engine, _now(time.time_ns()), validate)
        self._connections: dict[FixClient, ClientConnection] = {}  # Oldest first.
        self._unrecorded: list[ExchangeReport | UnreadableOrder] = []
        self.tws: TwsServer | None = None
        if tws_accounts:
            self.tws = TwsServer(Gateway(self._engine, _now(time.time_ns()), tws_accounts), self.turn, log)

    async def serve(self, listener: socket.socket | None, tws_listener: socket.socket | None = None) -> None:
        """Accept connections and keep the time, until cancelled."""
        async with trio.open_nursery() as nursery:
            nursery.start_soon(self._keep_time)
            if self.tws is not None and tws_listener is not None:
                nursery.start_soon(self.tws.serve, tws_listener)
            while listener is not None:
                sock = await accept(listener)
                if self._make_room():
                    nursery.start_soon(self._attend, self._open(sock))
                else:
                    sock.close()

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Wrap an action on the gateway: bring the engine up to date first, then record and answer."""
        wall_ns, _ = self._advance()
        yield
        self._flush(wall_ns)

    def say_goodbye(self) -> None:
        """Log every FIX client out, as the exchange is closing."""
        wall_ns, _ = self._advance()
        self._log_everybody_out("the exchange is closing", wall_ns)

    def _log_everybody_out(self, reason: str, wall_ns: int) -> None:
        now = _now(wall_ns)
        for client in self._connections:
            client.session.log_out(reason, now)
            self._front.tick(client, now, has_room=False)
        self._flush(wall_ns)

    def _make_room(self) -> bool:
        """Whether there is room for a connection, after closing one that has not logged on if need be.

        So connections that never log on cannot keep out one that would.
        """
        if len(self._connections) >= MAX_CONNECTIONS:
            for connection in self._connections.values():
                if not connection.client.session.is_logged_on:
                    self._close(connection, "it had not logged on, and the exchange is full")
                    break
        return len(self._connections) < MAX_CONNECTIONS

    def _open(self, sock: socket.socket) -> ClientConnection:
        client = self._front.connect(_now(time.time_ns()))
        connection = self._connections[client] = ClientConnection(sock, client, self._close)
        return connection

    async def _attend(self, connection: ClientConnection) -> None:
        def on_readable() -> None:
            if not connection.client.session.is_logged_on:
                self._notice_closed_sockets()
            self._read(connection)

        await connection.attend(on_readable, partial(self._write, connection))

    async def _keep_time(self) -> None:
        while True:
            await trio.sleep(0 if self._engine.is_behind else TICK_S)
            wall_ns, now = self._advance()
            for client, connection in self._connections.items():
                self._front.tick(client, now, has_room=not connection.unsent)
                if self._pace is not None and client.market_data.is_subscribed:
                    self._pace.is_held = False
            self._flush(wall_ns)

    def _notice_closed_sockets(self) -> None:
        """Read the sessions that are logged on, to find any that has closed.

        A logon must not be refused for the sake of a session whose end is merely next in line.
        """
        for connection in list(self._connections.values()):
            for _ in range(MAX_READS_BEFORE_LOGON):
                if not connection.client.session.is_logged_on or not self._read(connection):
                    break

    def _read(self, connection: ClientConnection) -> bool:
        """Read and handle what has come, and say whether there was anything."""
        if data := connection.read():
            self._handle(connection, data)
        return bool(data)

    def _handle(self, connection: ClientConnection, data: bytes) -> None:
        session = connection.client.session
        expected = session.sequence.next_in
        wall_ns, now = self._advance()
        self._front.receive(connection.client, data, now)
        self._flush(wall_ns)
        is_fruitless = session.sequence.next_in == expected
        connection.fruitless_bytes = connection.fruitless_bytes + len(data) if is_fruitless else 0
        if connection.fruitless_bytes > MAX_FRUITLESS_BYTES:
            self._close(connection, f"over {MAX_FRUITLESS_BYTES} bytes without a message in sequence")

    def _advance(self) -> tuple[int, Now]:
        wall_ns = time.time_ns()
        now = _now(wall_ns)
        try:
            reports = self._pace.advance(time.monotonic_ns()) if self._pace else self._engine.advance(wall_ns)
        except BadInput as fault:
            self._log_everybody_out(printable(f"the replay has failed: {fault}"), wall_ns)
            raise
        self._front.publish(reports, now)
        if self.tws is not None:
            self._gather(now)
        return wall_ns, now

    def _gather(self, now: Now) -> None:
        """Collect what each front did for the log, and tell the other front, since their orders can meet."""
        entries = self._front.take_entries()
        self._unrecorded += entries
        if self.tws is not None:
            self.tws.gateway.advance(now, _reports(entries))
            entries = self.tws.gateway.take_entries()
            self._unrecorded += entries
            self._front.deliver(_reports(entries), now)

    def _flush(self, wall_ns: int) -> None:
        """Write the event log and then the sockets, so that no client learns what the log does not hold."""
        self._gather(_now(wall_ns))
        if self._unrecorded and self._event_log is not None:
            self._event_log.write([entry for entry in self._unrecorded if not _is_declined(entry)], wall_ns)
        self._unrecorded = []  # Only now, so that after a failed write every later flush fails too.
        if self.tws is not None:
            self.tws.flush()
        for client in self._front.take_addressees():
            if (connection := self._connections.get(client)) is None:
                continue
            if output := client.session.take_output():
                connection.unsent += output
                self._write(connection)
            if client.session.ending is not None:
                self._close(connection, client.session.ending.reason)

    def _write(self, connection: ClientConnection) -> None:
        connection.write()
        others = self._connections.values()
        if connection.unsent and sum(len(other.unsent) for other in others) > MAX_UNSENT_BYTES:
            self._close(max(others, key=lambda other: len(other.unsent)), "it does not read what it is sent")

    def _close(self, connection: ClientConnection, reason: str) -> None:
        if self._connections.pop(connection.client, None) is not None:
            self._front.disconnect(connection.client)
            connection.close()
            self._log(printable(f"{connection.client.session.target or 'a connection'} is gone: {reason}"))


def _reports(entries: list[ExchangeReport | UnreadableOrder]) -> list[ExchangeReport]:
    return [entry for entry in entries if isinstance(entry, ExchangeReport)]


def _is_declined(entry: ExchangeReport | UnreadableOrder) -> bool:
    """Whether this is a declined cancel or modification, which changed no order and so is not logged."""
    return isinstance(entry, ExchangeReport) and entry.event is ReportKind.DECLINED


def _now(wall_ns: int) -> Now:
    return Now(time.monotonic_ns() // 1_000_000, wall_ns // 1_000_000)
