"""One connection to a gateway, from logon to its end: replies and commands in, requests and events out.

It does no I/O and reads no clock but the one that it is given.
"""

from collections.abc import Sequence

from tradenet.brokers.ib import error_codes, logon
from tradenet.brokers.ib import replies as r
from tradenet.brokers.ib.order_ids import OrderIds
from tradenet.brokers.ib.requests import FIRST_REQUEST_ID, AskTime
from tradenet.brokers.ib.send_queue import Lane, SendQueue
from tradenet.brokers.ib.translator import IbTranslator
from tradenet.brokers.ib.url import IbUrl
from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.timing import Clock

LOGON_PATIENCE_MS = 10_000
QUIET_MS = 5000  # Then the gateway is asked the time, as it has no heartbeat.
SILENCE_MS = 15_000
UNCONFIRMED_OUTAGE_MS = 30_000
MAX_ORDERS = 500_000  # Then a new connection starts again from the day's lists.

_FARM_NOTICES = frozenset({*range(2103, 2109), 2119, 2157, 2158})


class GatewaySession:
    """Logs on, watches for outages and silence, and leaves the rest to an `IbTranslator`."""

    def __init__(self, url: IbUrl, ids: OrderIds, clock: Clock) -> None:
        self.send_queue = SendQueue(url.rate, clock)
        self.ending = ""  # Why the connection must be closed.
        self.is_refused = False  # Trying again is of no use until somebody changes a setting.
        self._url, self._ids, self._clock = url, ids, clock
        self._began_ms = self._heard_ms = self._pinged_ms = clock.now_ms
        self._has_next_id = False
        self._accounts: tuple[str, ...] | None = None
        self._translator: IbTranslator | None = None
        self._outage: tuple[int, int] | None = None  # Its code, and since when.

    def command(self, commands: Sequence[b.Command]) -> None:
        for command in commands:
            if self._ids.next >= FIRST_REQUEST_ID:
                self._end_for_lack_of_ids()
            if self._translator is not None and self.send_queue.is_open:
                self._translator.command(command)
        self._work()

    def hear(self, replies: Sequence[r.Reply]) -> None:
        """Take the gateway's replies. Call it with none, too, as time passes."""
        for reply in replies:
            self._heard_ms = self._clock.now_ms
            if not self.ending:
                self._hear(reply)
        self._keep_watch()
        self._work()

    def end(self, reason: str, is_refusal: bool = False) -> None:
        if not self.ending:
            self.ending, self.is_refused, self.send_queue.is_open = reason, is_refusal, False

    def _hear(self, reply: r.Reply) -> None:
        if isinstance(reply, r.GatewayNotice):
            self._on_notice(reply)
        elif isinstance(reply, r.NextId) and not self._has_next_id:
            self._has_next_id = True
            self._ids.start(reply.order_id, self._clock.wall_ms)
            self._log_on()
        elif isinstance(reply, r.NextId):
            self._ids.pass_over(reply.order_id - 1)
        elif isinstance(reply, r.ManagedAccounts):
            self._accounts = reply.names
            self._log_on()
        elif self._translator is not None:
            self._translator.hear(reply)

    def _log_on(self) -> None:
        if self._translator is not None or self._accounts is None or not self._has_next_id:
            return
        if objection := logon.objection(self._url, self._accounts):
            self.end(objection, is_refusal=True)
        elif self._ids.next >= FIRST_REQUEST_ID:
            self._end_for_lack_of_ids()
        else:
            account = logon.chosen_account(self._url, self._accounts)
            self._translator = IbTranslator(
                account, self._url.client_id, self._ids, self.send_queue, self._clock
            )

    def _end_for_lack_of_ids(self) -> None:
        advice = "reset the gateway's API order id sequence, delete ib-order-ids.json, and restart"
        self.end(f"the order ids are used up: {advice}", is_refusal=True)

    def _on_notice(self, notice: r.GatewayNotice) -> None:
        if notice.is_client_id_held:
            self.end(logon.client_id_held(self._url.client_id))
        elif notice.is_read_only and notice.id < 0:
            self.end(logon.READ_ONLY, is_refusal=True)
        elif notice.code in (error_codes.CUT_OFF, error_codes.LINK_BROKEN):
            self._on_outage(notice)
        elif notice.code in (error_codes.RESTORED, error_codes.RESTORED_WITHOUT_DATA):
            self._on_restored(notice)
        else:
            if notice.id < 0 and notice.code not in _FARM_NOTICES:
                self.send_queue.warnings.append(str(notice))
            if self._translator is not None:
                self._translator.on_notice(notice)

    def _on_outage(self, notice: r.GatewayNotice) -> None:
        """Tell the Queen that she is disconnected.

        The socket stays, and with it the client id. What is heard meanwhile is reported afterwards.
        """
        if self._outage is None:
            self.send_queue.is_open = False
            self.send_queue.events.append(
                b.Disconnected(f"the gateway has lost its connection to IB ({notice})")
            )
        if self._outage is None or notice.code == error_codes.CUT_OFF:
            self._outage = (notice.code, self._clock.now_ms)
        if self._translator is not None:
            self._translator.interrupt()

    def _on_restored(self, notice: r.GatewayNotice) -> None:
        if self._outage is None:
            self._on_outage(notice)  # It began before this connection did.
        self._outage = None
        if self._translator is not None and self._translator.reads.is_reading:
            self.end("a list of orders was cut short by the gateway's outage")
        elif self._translator is not None:
            self._translator.ticker.renew(were_kept=notice.code == error_codes.RESTORED)
            self._translator.reads.survey()

    def _keep_watch(self) -> None:
        since, translator = self._clock.since, self._translator
        if translator is None:
            if since(self._began_ms) >= LOGON_PATIENCE_MS:
                self.end(
                    "the gateway did not complete the logon; is it logged in, and does it trust this address?"
                )
        elif since(self._heard_ms) >= SILENCE_MS:
            self.end(f"the gateway has been silent for {SILENCE_MS // 1000} s")
        elif len(translator.tracker.states) > MAX_ORDERS:
            self.end(f"the connection has seen more than {MAX_ORDERS} orders")
        elif (
            self._outage
            and self._outage[0] == error_codes.LINK_BROKEN
            and since(self._outage[1]) >= UNCONFIRMED_OUTAGE_MS
        ):
            self.end("the gateway has lost its connection to IB, and has not said that it is back")
        elif min(since(self._heard_ms), since(self._pinged_ms)) >= QUIET_MS:
            self._pinged_ms = self._clock.now_ms
            self.send_queue.queue(Lane.READS, AskTime())

    def _work(self) -> None:
        translator = self._translator
        if translator is None or self.ending or self._outage is not None:
            return
        if translator.reads.are_executions_overdue:
            translator.go_without_executions("they did not end")
        elif translator.reads.is_stuck:
            self.end("the gateway did not finish a list of orders")
        translator.work()
