from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from tests.trading.bench import Bench
from tradenet.trading import broker as b
from tradenet.trading import records as r
from tradenet.trading import valuation
from tradenet.trading.account import AccountManager
from tradenet.trading.advice import Advice
from tradenet.trading.instrument import Instrument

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
    record(lambda bench, key, size, price: r.DayOpened(bench.clock.wall_ms, 1, 0, {key: price})),
    record(lambda bench, key, size, price: r.HoldingsAdopted(0, [b.Holding(key, Decimal(size), None)], "")),
    record(
        lambda bench, key, size, price: r.LimitsSet(
            0, replace(bench.limits, currency=["USD", "EUR"][size % 2]), ""
        )
    ),
]


def added_up(parts):
    unpriced = [key for key, part in parts.items() if part is None]
    return min(unpriced) if unpriced else pytest.approx(sum(parts.values()), abs=Decimal("1e-18"))


@pytest.mark.parametrize("max_stale", [valuation.MAX_STALE, 1])
@given(st.lists(st.tuples(st.sampled_from(CHANGES), keys, sizes, prices, st.booleans()), min_size=20))
def test_the_totals_are_those_of_adding_everything_up_afresh(max_stale, changes):
    bench = Bench()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(valuation, "MAX_STALE", max_stale)
        for change, key, size, price, is_asked in changes:
            change(bench, key, size, price)
            if is_asked:
                kept, account = (
                    bench.desk.valuation,
                    AccountManager(bench.ledger.books.positions, bench.ledger.open),
                )
                exposures = {key: account.exposure(key, kept.mark(key)) for key in account.instruments()}
                values = {
                    key: (held.value(kept.mark(key)), held.day_basis)
                    for key, held in account.positions.items()
                }
                profits = {key: None if now is None else now - then for key, (now, then) in values.items()}
                assert (kept.gross_exposure(), kept.daily_profit()) == (
                    added_up(exposures),
                    added_up(profits),
                )


def test_an_order_values_its_own_instrument_and_not_every_position(monkeypatch):
    bench, valued, exposure = (
        Bench(max_gross_exposure="5009", max_daily_loss="1"),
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
    assert set(valued) == {"S7", "S499"}
