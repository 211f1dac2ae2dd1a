"""The Queen checks whatever arrives, since a program may build its advice by hand."""

from decimal import Decimal

import pytest
from msgspec.structs import replace

from tests.core.trading.desk_bench import DeskBench
from tradenet.core.trading.advice import Advice, Side
from tradenet.core.trading.algo_plan import Algo, Plan, changed_plan
from tradenet.core.trading.instrument import Instrument, Kind, Right, parse_instrument
from tradenet.core.trading.values import parse_amount, parse_duration_ms, printable, quoted
from tradenet.errors import BadInput

D, WEEK_MS = Decimal, 7 * 86_400_000
FUTURE = Instrument("ES", Kind.FUTURE, expiry="202703")
OPTION = Instrument("A", Kind.OPTION, expiry="20270115", strike=D(200), right=Right.CALL)


def plain(instrument=None, **fields):
    return Advice(Side.BUY, D(1), instrument or Instrument("S"), **fields)


def twap(duration, slices):
    return plain(plan=Plan(Algo.TWAP, duration=duration, slices=slices))


def quotes(bids=(), asks=()):
    bids, asks = (tuple((D(price), D(size)) for price, size in side) for side in (bids, asks))
    return replace(plain(plan=Plan(Algo.QUOTES, bids=bids, asks=asks)), quantity=D(0))


@pytest.mark.parametrize(
    ("advice", "fault"),
    [
        (plain(Instrument("S", currency="EURO")), "three-letter"),
        (plain(Instrument("S", exchange="a|b")), "exchange"),
        (plain(replace(FUTURE, trading_class="\x01")), "trading class"),
        (plain(Instrument("S", expiry="202703")), "only a future or an option"),
        (plain(Instrument("S", multiplier=2)), "only a future or an option"),
        (plain(Instrument("S", multiplier=0)), "only a future or an option"),
        (plain(replace(FUTURE, strike=D(1))), "an option, and nothing else"),
        (plain(replace(FUTURE, right=Right.PUT)), "an option, and nothing else"),
        (plain(replace(OPTION, strike=None)), "an option, and nothing else"),
        (plain(replace(OPTION, right=None)), "an option, and nothing else"),
        (plain(replace(OPTION, strike=D(0))), "strike must be above zero"),
        (plain(replace(FUTURE, multiplier=0)), "not between"),
        (plain(replace(FUTURE, multiplier=1_000_001)), "not between"),
        (plain(limit=D(-1)), "limit must be above zero"),
        (plain(stop=D("1e-9")), "stop 1E-9 has more than 8"),
        (plain(limit=1.5), "not an exact number"),
        (plain(limit=D("1000000000.01")), "above the largest"),
        (plain(expires_ms=0), "between 1ms and 7d"),
        (plain(expires_ms=WEEK_MS + 1), "between 1ms and 7d"),
        (plain(account="a b"), "visible ASCII"),
        (plain(id="~mine"), "starting with a letter"),
        (twap(0, 1), "duration must be above zero"),
        (twap(WEEK_MS + 1, 1), "7d at most"),
        (twap(1000, 0), "do not fit"),
        (twap(1199, 6), "do not fit"),
        (plain(plan=Plan(Algo.JOIN, ("X", "X"))), "each venue once"),
        (plain(plan=Plan(Algo.JOIN, tuple(f"V{n}" for n in range(65)))), "64 at most"),
        (plain(plan=Plan(Algo.PEG, watch=("x y",))), "must be 1 to 16"),
        (plain(plan=Plan(Algo.PEG, offset=D(-1))), "offset must be above zero"),
        (plain(plan=Plan(Algo.TARGET, position=D(1))), "no side or quantity"),
        (quotes(bids=[(0, 1)]), "price must be above zero"),
        (quotes(asks=[(1, -1)]), "quantity must be above zero"),
        (quotes(asks=[(1, 1), (1, 2), (2, 1)]), "a price of its own"),
        (quotes(bids=[(1, 1), (2, 1)]), "a price of its own"),
        (quotes(asks=[(n, 1) for n in range(1, 22)]), "20 quotes"),
    ],
)
def test_advice_that_makes_no_sense_is_refused_with_its_fault_and_not_queued(advice, fault):
    bench = DeskBench()
    with pytest.raises(BadInput, match=fault):
        bench.submit(advice)
    assert not bench.desk.inbox


def test_advice_at_the_very_bounds_is_taken():
    bench = DeskBench()
    bounds = [
        plain(FUTURE, expires_ms=1, limit=D(10**9), stop=D("1e-8")),
        plain(replace(OPTION, multiplier=1_000_000), expires_ms=WEEK_MS),
        twap(WEEK_MS, 1),
        twap(1000, 5),
        plain(plan=Plan(Algo.JOIN, tuple(f"V{n}" for n in range(64)))),
        quotes(asks=[(n, 1) for n in range(1, 21)]),
    ]
    assert [bench.submit(advice) for advice in bounds] == list(bench.desk.inbox)


@pytest.mark.parametrize(
    ("text", "exchange", "currency"),
    [
        ("sap@eur", "", "EUR"),
        ("SAP@IBIS", "IBIS", ""),
        ("SAP@IBIS:EUR", "IBIS", "EUR"),
        ("SAP@LSE", "LSE", ""),
    ],
)
def test_after_the_at_sign_come_an_exchange_or_a_currency_or_both(text, exchange, currency):
    assert parse_instrument(text) == Instrument("SAP", exchange=exchange, currency=currency)


@pytest.mark.parametrize("text", ["SAP@", "SAP@IBIS:"])
def test_an_at_sign_that_leads_to_nothing_is_refused(text):
    with pytest.raises(BadInput, match="SAP@IBIS:EUR"):
        parse_instrument(text)


@pytest.mark.parametrize(
    ("options", "fault"),
    [
        ({"algo": "twap", "duration": "1m", "slices": "2.5"}, "not a whole number"),
        ({"algo": "vwap", "limit": 1, "optimistic": "yes"}, "true or false"),
        ({"algo": "join", "venue": 7}, "a list of names"),
        ({"tif": "week"}, "not one of day, gtc, ioc, fok"),
        ({"limit": True}, "not a number"),
        ({"expires": "0s"}, "not a duration"),
        ({"expires": "soon"}, "not a duration"),
    ],
)
def test_an_option_that_cannot_be_read_is_named(options, fault):
    with pytest.raises(BadInput, match=fault):
        Advice.buy(1, "S", **options)


@pytest.mark.parametrize(("duration", "slices"), [("1h", 10), ("1s", 5), ("200ms", 1)])
def test_a_twap_has_ten_slices_unless_fewer_fit(duration, slices):
    assert Advice.buy(1, "S", algo="twap", duration=duration).plan.slices == slices


def test_a_replacement_changes_only_the_terms_that_its_plan_can_have():
    stop = Plan(Algo.STOP_LOSS, ("X",), trigger=D(90))
    assert [changed_plan(stop, each).trigger for each in ({}, {"trigger": D(80)})] == [90, 80]
    assert changed_plan(None, {}) is None
    with pytest.raises(BadInput, match="disclosed is for an algo"):
        changed_plan(None, {"disclosed": D(5)})
    with pytest.raises(BadInput, match="stating another"):
        changed_plan(Plan(Algo.TARGET, position=D(1)), {})


def test_durations_are_read_in_each_unit():
    texts = ("1ms", "1.5", "2 S", "3m", "2h", "7d")
    assert [parse_duration_ms(text, "it") for text in texts] == [1, 1500, 2000, 180_000, 7_200_000, WEEK_MS]


def test_an_amount_keeps_its_digits_but_no_exponent_or_needless_places():
    texts = ("1.50", "1e1", "1.00000000", "1.000000000")
    assert [str(parse_amount(text, "it")) for text in texts] == ["1.50", "10", "1.00000000", "1"]


def test_other_peoples_text_is_shown_on_one_line_and_cut_short():
    assert (printable("no\nfunds\x1b[2J"), printable("né" * 200)) == ("no funds [2J", "né" * 150)
    assert [quoted("x" * n) for n in (70, 71)] == [f"'{'x' * 70}'", f"'{'x' * 70}...'"]
