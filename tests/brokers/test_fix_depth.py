"""Depth in the dialects of many brokers, without a socket."""

from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.brokers.rig import AAPL
from tests.brokers.test_fix_translation import NOW, OPTION, Line
from tradenet.brokers.fix import depth_entries
from tradenet.brokers.fix.capabilities import DEPTH, OptionalRequests
from tradenet.core.fix.codec import Decoder
from tradenet.core.trading.broker_messages import (
    Depth,
    LookUp,
    NoDepth,
    NoQuote,
    OpenSessions,
    Quote,
    Subscribe,
    SubscribeDepth,
    UnsubscribeDepth,
)
from tradenet.core.trading.instrument import Instrument
from tradenet.core.trading.venues import OWN_ROUTE, Venue

BIDS = ["269=0|270=10|271=1", "269=0|270=9|271=2", "269=0|270=8|271=3"]


class Watcher(Line):
    """Keeps the books as a Queen would. `book` is None while it is not to be trusted."""

    def __init__(self, venue="ARCA", instrument=AAPL, **venues):
        super().__init__(**venues)
        self.venue, self.books, self.trades = venue, {}, []
        self.request = self.say(SubscribeDepth(instrument, venue))

    @property
    def book(self):
        return self.books.get(self.venue)

    @property
    def bids(self):
        return self.book[0]

    def sent(self):
        requests = Decoder().feed(self.session.take_output())
        self.request = requests[-1] if requests else self.request
        return requests

    def hear(self, text):
        events = super().hear(text)
        for event in events:
            if isinstance(event, NoDepth):
                self.books[event.venue] = None
            elif isinstance(event, Depth):
                sides = ({}, {}) if event.is_snapshot else self.books[event.venue]
                for side, levels in zip(sides, (event.bids, event.asks), strict=True):
                    for price, size in levels:
                        side.__setitem__(price, size) if size else side.pop(price)
                self.books[event.venue] = sides
                self.trades += event.trades
        return events

    def data(self, kind, rows, head=None):
        head = f"262={self.request['262']}|" if head is None else head
        return self.hear("|".join([f"35={kind}|{head}268={len(rows)}", *rows]))

    def snapshot(self, *rows, head=None):
        return self.data("W", rows, head)

    def increment(self, *rows, head=None):
        return self.data("X", rows, head)

    def refuse(self, fields):
        return self.hear(f"35=Y|262={self.request['262']}|{fields}")


def asked(request):
    return request["264"], request["265"], request["267"]


@pytest.mark.parametrize(
    ("venue", "own_venue", "exchange"),
    [("ARCA", OWN_ROUTE, "ARCA"), (OWN_ROUTE, OWN_ROUTE, None), ("LMAX", "LMAX", None)],
)
def test_request_names_the_venue_only_where_the_broker_must_choose(venue, own_venue, exchange):
    request = Watcher(venue, own_venue=own_venue).request
    assert (request.kind, request.get("207"), asked(request)) == ("V", exchange, ("50", "1", "3"))


def test_commands_that_are_not_for_a_session_send_nothing():
    assert [Line().say(command) for command in (OpenSessions(), LookUp(AAPL))] == [None, None]


def test_depth_and_the_top_of_the_book_are_apart():
    line = Watcher()
    top = line.say(Subscribe(AAPL))["262"]
    assert line.snapshot(BIDS[0], head=f"262={top}|55=AAPL|") == [Quote("AAPL", 10, None)]
    assert line.snapshot(*BIDS[1:]) == [Depth("AAPL", "ARCA", True, ((9, 2), (8, 3)), (), ())]
    ending = line.say(UnsubscribeDepth(AAPL, "ARCA"))
    assert (ending["262"], ending["263"], ending["207"]) == (line.request["262"], "2", "ARCA")
    assert line.snapshot(*BIDS, head=f"262={ending['262']}|55=AAPL|") == []


def test_a_repeat_starts_afresh():
    line = Watcher()
    old = line.request["262"]
    line.translator.send(SubscribeDepth(AAPL, "ARCA"), NOW)
    assert [(each["263"], each["262"] == old) for each in line.sent()] == [("2", True), ("1", False)]
    assert line.snapshot(*BIDS, head=f"262={old}|") == []
    assert line.increment("279=0|" + BIDS[0])[0].is_snapshot


NAMED = [f"{row}|278={id}" for row, id in zip(BIDS, "abc", strict=True)]
DIALECTS = {
    "price": (BIDS, ["279=2|269=0|270=9", "279=1|269=0|270=8|271=7"], {10: 1, 8: 7}),
    "new for a change": (BIDS, ["279=0|269=0|270=9.0|271=7"], {10: 1, 9: 7, 8: 3}),
    "size 0 for a delete": (BIDS, ["279=1|269=0|270=9|271=0"], {10: 1, 8: 3}),
    "delete of nothing": (BIDS, ["279=2|269=0|270=7"], {10: 1, 9: 2, 8: 3}),
    "id alone": (NAMED, ["279=2|278=a", "279=1|278=b|271=5", "279=1|278=c|270=7"], {9: 5, 7: 3}),
    "id renamed": (NAMED, ["279=1|278=z|280=a|271=4", "279=1|278=z|270=11"], {11: 4, 9: 2, 8: 3}),
    "ids at one price": (NAMED, ["279=0|269=0|278=d|270=9|271=5", "279=2|278=b"], {10: 1, 9: 5, 8: 3}),
    "id that the snapshot lacked": (BIDS, ["279=1|269=0|278=b|270=9|271=5", "279=2|278=b"], {10: 1, 8: 3}),
    "position": (
        BIDS,
        ["279=0|269=0|270=11|271=4|290=1", "279=2|269=0|290=3", "279=1|269=0|271=9|290=3"],
        {11: 4, 10: 1, 8: 9},
    ),
    "price level": (BIDS, ["279=1|269=0|270=9.5|271=4|1023=2"], {10: 1, 9.5: 4, 8: 3}),
    "positions from before": (BIDS, ["279=2|269=0|270=10|290=1", "279=2|269=0|270=9|290=2"], {8: 3}),
    "last position from before": (BIDS, ["279=2|269=0|270=10|290=1", "279=2|269=0|270=8|290=3"], {9: 2}),
    "makers at one price": (
        [BIDS[0] + "|282=UBS", BIDS[0] + "|282=DB"],
        ["279=1|269=0|270=10|271=5|282=DB"],
        {10: 6},
    ),
    "no size": (["269=0|270=11", *BIDS], ["279=2|269=0|290=2", "279=1|269=0|270=9"], {9: 2, 8: 3}),
    "not firm": (BIDS, ["279=1|269=0|270=10|271=1|276=A I"], {9: 2, 8: 3}),
    "emptied": (BIDS, ["279=0|269=J"], {}),
    "other entries": (BIDS[:1], ["279=0|269=7|270=-3"], {10: 1}),
}


@pytest.mark.parametrize(("snapshot", "increments", "bids"), DIALECTS.values(), ids=DIALECTS)
def test_increments_find_their_entry(snapshot, increments, bids):
    line = Watcher()
    line.snapshot(*snapshot)
    [depth] = line.increment(*increments)
    assert (depth.is_snapshot, line.book) == (False, (bids, {}))


@given(
    st.sampled_from(["price", "id", "position"]),
    st.lists(st.tuples(st.integers(1, 12), st.integers(0, 3)), max_size=40),
)
def test_the_copy_follows_the_brokers_book_however_it_is_keyed(keyed_by, changes):
    line, book = Watcher(), {}
    line.snapshot()
    for price, size in changes:
        if not size and price not in book:
            continue
        action = 2 if not size else int(price in book)
        key = {
            "price": f"270={price}",
            "id": f"278=e{price}",
            "position": f"290={sum(p < price for p in book) + 1}",
        }
        fields = [f"279={action}|269=1", key[keyed_by], *[f"270={price}"] * (action == 0), f"271={size}"]
        book = {each: held for each, held in (book | {price: size}).items() if held}
        line.increment("|".join(fields))
        assert line.book == ({}, book)


@pytest.mark.parametrize(("is_banded", "size"), [(False, 4), (True, 3)])
def test_orders_at_one_price_add_up_and_bands_do_not(is_banded, size):
    line = Watcher(venues=[Venue("ARCA", is_banded)])
    line.snapshot("269=0|270=10|271=1", "269=0|270=10|271=3")
    assert line.bids == {10: size}


def test_a_level_pushed_out_of_view_does_not_come_back_by_itself():
    line = Watcher()
    line.snapshot(*[f"269=0|270={price}|271=1" for price in range(50, 0, -1)])
    line.increment("279=0|269=0|270=51|271=1")
    line.increment("279=2|269=0|270=51")
    assert sorted(line.bids) == list(range(2, 51))


def test_a_broker_that_sends_more_levels_than_were_asked_for_keeps_the_view_full():
    line = Watcher()
    line.snapshot(*[f"269=0|270={price}|271=1" for price in range(1, 61)])
    line.increment("279=2|269=0|270=60")
    assert sorted(line.bids) == list(range(10, 60))


@pytest.mark.parametrize(
    "increment",
    [
        "279=2|278=never-named",
        "279=2|269=0",
        "279=1|269=0|290=9|271=1",
        "279=0|269=0|290=9|270=1|271=1",
        "279=7|269=0|270=9",
        "279=1|269=0|270=9|271=NaN",
        "279=0|269=0|270=7|271=1|279=0|269=0|270=6|271=1",
    ],
)
def test_a_book_that_cannot_be_followed_is_asked_for_in_snapshots_and_then_given_up(increment, monkeypatch):
    monkeypatch.setattr(depth_entries, "MAX_ENTRIES", 4)
    line = Watcher()
    for is_stale, requests in ((True, [("2", "1"), ("1", "0")]), (False, [("2", "0")])):
        line.snapshot(*BIDS)
        [lost] = line.increment(increment)
        assert (type(lost), lost.is_stale) == (NoDepth, is_stale)
        assert [(each["263"], each["265"]) for each in line.sent()] == requests


def test_only_a_trade_since_the_subscription_is_a_trade():
    line = Watcher()
    line.snapshot(*BIDS)
    for time in ("09:00:00", "09:00:00", "10:00:01"):
        line.snapshot(*BIDS, f"269=2|270=9.5|271=1|273={time}")
    assert line.trades == [Decimal("9.5")]
    line.increment("279=0|269=2|270=11|271=1", "279=2|269=2|270=9.5")
    line.snapshot(*BIDS, "269=2|270=11|271=1")
    assert line.trades == [Decimal("9.5"), 11]


@pytest.mark.parametrize(
    ("reject", "requests"),
    [
        ("281=6", [("50", "0", "3")]),
        ("281=8", [("50", "1", "2")]),
        ("281=5", [(depth, "1", "3") for depth in ("20", "10", "5", "1")]),
        ("58=no", [("50", "1", "2"), *[(depth, "0", "2") for depth in ("50", "20", "10", "5", "1")]]),
        ("281=0", []),
        ("281=3", []),
    ],
)
def test_a_refused_request_is_made_more_modestly_until_nothing_is_left_to_give_up(reject, requests):
    line = Watcher()
    for request in requests:
        assert line.refuse(reject) == []
        assert [asked(each) for each in line.sent()] == [request]
    [refusal] = line.refuse(reject)
    assert (type(refusal), refusal.is_stale, line.sent()) == (NoDepth, False, [])


def test_a_currency_pair_is_asked_for_whole_before_its_top_alone_whose_entries_replace_each_other():
    line, depths = Watcher(instrument=Instrument("EUR/USD")), []
    for _ in range(5):
        line.refuse("281=5")
        depths += [each["264"] for each in line.sent()]
    assert depths == ["20", "10", "5", "0", "1"]
    line.snapshot(BIDS[0])
    line.increment("279=0|" + BIDS[2])
    assert line.bids == {8: 3}


def test_a_session_reject_names_the_field_to_give_up():
    line = Watcher()
    assert line.hear(f"35=3|45={line.request['34']}|371=265|373=5") == []
    assert [asked(each) for each in line.sent()] == [("50", "0", "3")]


def test_a_reject_after_data_ends_the_book():
    line = Watcher()
    line.snapshot(*BIDS)
    assert (line.refuse("58=feed lost"), line.sent()) == ([NoDepth("AAPL", "ARCA", "feed lost")], [])


def test_a_broker_without_depth_is_asked_once_and_still_asked_for_quotes():
    line = Watcher()
    [refusal] = line.hear(f"35=j|45={line.request['34']}|372=V|380=3")
    assert line.translator.send(SubscribeDepth(AAPL, "ARCA"), NOW) == refusal
    top = line.say(Subscribe(AAPL))
    assert line.hear(f"35=Y|262={top['262']}") == [NoQuote("AAPL")]


def test_a_hang_up_is_blamed_on_depth_before_quotes():
    extras = OptionalRequests()
    for kind in ("V", DEPTH):
        extras.sent(kind, 0)
    assert (extras.blame(1), extras.may_send("V", 1)) == ([DEPTH], True)


def test_without_request_ids_books_go_by_symbol_and_venue():
    line = Watcher()
    line.say(SubscribeDepth(AAPL, "BATS"))
    line.snapshot(*BIDS, head="55=AAPL|207=ARCA|")
    line.snapshot(*BIDS[1:], head="55=AAPL|207=BATS|")
    assert line.snapshot(*BIDS, head="55=AAPL|") == line.snapshot(*BIDS, head="55=MSFT|207=ARCA|") == []
    line.increment(
        "279=2|269=0|55=AAPL|207=BATS|270=9",
        "279=2|269=0|270=8",
        "279=2|269=0|55=AAPL|275=ARCA|270=10",
        head="",
    )
    assert line.books == {"ARCA": ({9: 2, 8: 3}, {}), "BATS": ({}, {})}
    line.say(UnsubscribeDepth(AAPL, "BATS"))
    assert line.snapshot(*BIDS, head="55=AAPL|207=BATS|") == []


def test_without_request_ids_an_option_is_not_its_stock():
    line = Watcher(OWN_ROUTE)
    line.say(SubscribeDepth(OPTION, OWN_ROUTE))
    [depth] = line.snapshot(*BIDS, head="55=AAPL|541=20261218|201=1|202=200.0|")
    assert depth.key == OPTION.key


def test_without_request_ids_the_top_of_the_book_does_not_wipe_out_the_depth():
    line, head = Watcher(OWN_ROUTE), "55=AAPL|207=XNAS|"
    line.say(Subscribe(AAPL))
    line.snapshot(*BIDS, head=head)
    assert line.snapshot(BIDS[0], head=head) == [Quote("AAPL", 10, None)]
    line.snapshot(BIDS[1], head=head)
    assert line.bids == {9: 2}
    line.increment("279=2|269=0|55=AAPL|270=10", head="")
    assert line.bids == {9: 2, 8: 3}


def test_closed_quotes_are_stale_until_one_is_open():
    line = Watcher()
    [closed] = line.snapshot(*[row + "|276=B" for row in BIDS])
    assert (type(closed), closed.is_stale) == (NoDepth, True)
    line.increment("279=2|269=0|270=8")
    assert line.book is None
    line.increment("279=1|269=0|270=9|271=2|276=A")
    assert line.bids == {9: 2}


@pytest.mark.parametrize(
    ("closing", "opening"),
    [
        ("35=h|336=DAY|340=3", "35=h|336=NIGHT|340=2"),
        ("35=h|336=DAY|340=1", "35=h|336=DAY|340=2"),
        ("35=f|55=AAPL|326=2", "35=f|55=AAPL|207=ARCA|326=3"),
    ],
)
def test_a_halted_market_is_stale_and_is_asked_for_afresh_when_it_opens(closing, opening):
    line = Watcher()
    line.snapshot(*BIDS)
    [halt] = line.hear(closing)
    assert (type(halt), halt.is_stale) == (NoDepth, True)
    assert line.hear(closing) == line.snapshot(*BIDS) == line.hear(opening) == []
    assert [each["263"] for each in line.sent()] == ["2", "1"]
    line.snapshot(BIDS[2])
    assert line.bids == {8: 3}


def test_a_close_holds_for_a_later_subscription_and_a_halt_only_for_its_symbol():
    line = Watcher()
    assert line.hear("35=f|55=MSFT|326=2") == []
    line.hear("35=h|336=DAY|340=3")
    answer = line.translator.send(SubscribeDepth(AAPL, "BATS"), NOW)
    assert answer == NoDepth("AAPL", "BATS", "the market is closed", is_stale=True)
