from decimal import Decimal
from itertools import product

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from tests.core.trading.desk_bench import DeskBench
from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.advice import Advice, Side
from tradenet.core.trading.desk import valuation
from tradenet.core.trading.instrument import Instrument
from tradenet.core.trading.reasons import Reason
from tradenet.core.trading.state import records as r
from tradenet.core.trading.state.account_exposure import AccountManager

keys, sizes = st.sampled_from("ABC"), st.integers(1, 9)
prices = st.integers(1, 9999).map(lambda cents: Decimal(cents) / 100)


def advise(bench, key, size, price):
    instrument = Instrument(key, currency="USD" if key == "C" else "")
    bench.advise(
        (Advice.buy if size % 2 else Advice.sell)(size, instrument, limit=price if size % 3 else None)
    )


def fill(bench, key, size, price):
    for order in list(bench.ledger.open.values())[:1]:
        bench.report(order, "working", min(size, order.quantity), price)


def cancel(bench, key, size, price):
    for order in list(bench.ledger.open.values())[-1:]:
        bench.report(order, "cancelled")


def record(make):
    return lambda bench, *values: bench.desk.draft.record(make(bench, *values))


CHANGES = [
    advise,
    advise,
    fill,
    fill,
    cancel,
    lambda bench, key, size, price: bench.quote(key, price, price + size),
    lambda bench, key, size, price: bench.hear(b.NoQuote(key)),
    lambda bench, key, size, price: bench.hear(b.Disconnected("") if size % 2 else b.Connected()),
    lambda bench, key, size, price: bench.sleep(days=1),
    lambda bench, key, size, price: bench.hear(b.Holdings((b.Holding(key, Decimal(size), None),))),
    lambda bench, key, size, price: bench.hear(b.Valued(Instrument(key), price)),
    lambda bench, key, size, price: bench.hear(b.Rates({"USD": Decimal(1), "EUR": price})),
    lambda bench, key, size, price: bench.clock.advance(bench.clock.now_ms + 100, bench.clock.wall_ms + 100),
    record(
        lambda bench, key, size, price: r.LimitsSet(
            0, replace(bench.limits, currency=["USD", "EUR"][size % 2]), ""
        )
    ),
]


def vars_of(pending):
    return pending.orders, pending.quantity, pending.unpriced, pending.value, pending.limits


def rounded(total):
    return total if isinstance(total, Reason) else round(total, 12)


def afresh(bench):
    """The totals of a valuation that has followed nothing."""
    desk, account = bench.desk, bench.ledger.account
    follow = account.on_change
    fresh = valuation.Valuation(bench.ledger, desk.quotes, desk.marks)
    account.on_change = desk.quotes.on_change = desk.marks.on_change = follow
    return rounded(fresh.gross_exposure()), rounded(fresh.daily_profit())


@pytest.mark.parametrize("max_stale", [valuation.MAX_STALE, 1])
@given(st.lists(st.tuples(st.sampled_from(CHANGES), keys, sizes, prices, st.booleans()), min_size=20))
def test_the_totals_are_those_of_adding_everything_up_afresh(max_stale, changes):
    bench = DeskBench()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(valuation, "MAX_STALE", max_stale)
        for change, key, size, price, is_asked in changes:
            change(bench, key, size, price)
            if is_asked:
                kept, account = bench.desk.valuation, bench.ledger.account
                assert (rounded(kept.gross_exposure()), rounded(kept.daily_profit())) == afresh(bench)
                summed = AccountManager(bench.ledger.state.positions, bench.ledger.open)
                for place in product(summed.instruments(), Side):
                    assert vars_of(account.pending(*place)) == vars_of(summed.pending(*place))


def test_an_order_values_its_own_instrument_and_not_every_position(monkeypatch):
    bench, valued, exposure = (
        DeskBench(max_gross_exposure="5009", max_daily_loss="1"),
        [],
        AccountManager.exposure,
    )
    for number in range(500):
        bench.trade(Advice.buy(1, f"S{number}", limit=10), 10)
    monkeypatch.setattr(
        AccountManager, "exposure", lambda self, key, *rest: valued.append(key) or exposure(self, key, *rest)
    )
    denied = bench.advise(Advice.buy(1, "S7", limit=10))
    assert (
        denied.reason == "max_gross_exposure: with its open orders, the account could hold 5010, above 5009"
    )
    assert set(valued) <= {"S7", "S499"}
