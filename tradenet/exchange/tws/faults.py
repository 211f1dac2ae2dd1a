"""The switches of the gateway's habits and faults. The defaults are a healthy gateway."""

from dataclasses import dataclass, field


@dataclass(frozen=True, slots=True)
class Outage:
    """The gateway is cut off from the broker, while its clients stay connected and the market goes on."""

    loses_orders: bool = False  # Otherwise what it takes meanwhile is sent when the link is back.
    reports_fills: bool = True  # Otherwise what happened meanwhile is told only to those who ask.
    hides_contracts: bool = False  # Error 200 for every contract.
    doubles_modified: bool = False  # A modification becomes a second order.


@dataclass(slots=True)
class GatewayFaults:
    """The quirks and failures that the gateway shows now. Tests set them while it runs."""

    # None varies from one order to the next.
    repeats_statuses: bool | None = None
    skips_statuses: bool | None = None
    says_filled_first: bool | None = None  # Before the execution.

    omits_filled_status: bool = False
    is_read_only: bool = False
    lists_when_read_only: bool = True  # Real gateways are reported to refuse the completed orders too.
    enforces_pacing: bool = False
    master_client_id: int | None = None  # Gets every client's reports.
    stuck_client_ids: frozenset[int] = frozenset()  # In use, though by nobody.
    shares_executions: bool = True  # reqExecutions gives other clients' too.
    ends_executions: bool = True
    ends_completed_orders: bool = True
    ends_positions: bool = True
    reports_expiries: bool = True  # Otherwise a day order is just gone in the morning.
    lists_open_orders: bool = True  # Otherwise that list is empty, though the orders work.
    lists_unacknowledged: bool = False
    acknowledgement_delay_ms: int = 0  # The order works at once. All news of it waits this long.
    answers_cancels: bool = True  # Otherwise they wait in PendingCancel, and the order can still fill.
    held_client_ids: frozenset[int] = frozenset()  # Their orders are taken, and wait unseen on the way.
    rejection_missing_ms: int = 200  # How long a rejected order is in neither list.
    next_rejections: list[str] = field(default_factory=list)  # A reason for each order to come.
    next_inactive_count: int = 0

    has_live_quotes: bool = True  # Otherwise delayed ones, for a client that has asked for those.
    has_delayed_quotes: bool = True
    next_quote_refusals: int = 0  # So many requests to come get error 101.
    first_tick_delay_ms: int = 0
    is_night: bool = False  # There is no bid, offer or last price, only the previous close.
    has_depth: bool = True
    max_books: int = 3  # Subscriptions to depth, of all clients together.
    answers_bars: bool = True
    bars_error: str = ""  # The text of error 162, for every request for bars.
    time_zone: str = "UTC"  # Of every contract's exchange.

    outage: Outage | None = None
    is_down: bool = False
