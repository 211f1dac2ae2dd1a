"""The broker's quotes and the providers', as one stream."""

from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pytest
import trio
from msgspec.structs import replace
from trio.testing import wait_all_tasks_blocked

from tests.brokers.rig import AAPL
from tests.data.test_depth import with_providers
from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.instrument import parse_instrument
from tradenet.data import NoProvider, Quote
from tradenet.node.provider_quotes import provider_symbol

SUBSCRIBE = b.Subscribe(AAPL)


class Provider:
    def __init__(self):
        self.asked, self.is_lost = [], trio.Event()

    async def follow(self, symbol, publish):
        self.asked.append(symbol)
        self.publish = publish
        await self.is_lost.wait()
        raise NoProvider("it is lost")

    def quote(self, bid, ask, age_seconds=0):
        time = datetime.now(UTC) - timedelta(seconds=age_seconds)
        self.publish(Quote(self.asked[-1], time, Decimal(bid), Decimal(ask)))


@pytest.fixture
async def rig():
    async with with_providers(None) as rig:
        rig.provider = Provider()
        rig.adapter.follow = rig.provider.follow
        rig.send(SUBSCRIBE)
        await wait_all_tasks_blocked()
        yield rig


def latest(rig):
    return rig.events[-1].source, rig.events[-1].bid


async def test_delayed_quote_counts_only_while_no_provider_has_a_price(rig, autojump_clock):
    delayed = b.Quote("AAPL", 1, 2, age_ms=900_000, source=b.Source.DELAYED, close=7)
    rig.inner.tell([delayed])
    assert latest(rig) == (b.Source.DELAYED, 1) and rig.events[-1].age_ms >= 899_999
    rig.provider.quote(3, 4, age_seconds=1200)
    rig.inner.tell([delayed])
    assert latest(rig) == (b.Source.PROVIDER, 3) and rig.events[-1].close == 7
    rig.provider.is_lost.set()
    await wait_all_tasks_blocked()
    assert latest(rig) == (b.Source.DELAYED, 1)


async def test_newer_of_a_live_and_a_providers_quote_counts_and_zero_is_a_price(rig, autojump_clock):
    rig.inner.tell([b.Quote("AAPL", Decimal(0), None, age_ms=60_000)])
    rig.provider.quote(3, 4, age_seconds=900)
    assert latest(rig) == (b.Source.LIVE, 0)
    rig.provider.quote(0, "0.05")
    assert latest(rig) == (b.Source.PROVIDER, 0)
    rig.provider.quote(0, 190)
    assert latest(rig) == (b.Source.PROVIDER, None)


async def test_repeated_subscription_goes_to_the_broker_and_keeps_the_providers_price(rig, autojump_clock):
    rig.provider.quote(3, 4)
    rig.send(SUBSCRIBE)
    rig.inner.tell([b.NoQuote("AAPL")])
    await wait_all_tasks_blocked()
    assert latest(rig) == (b.Source.PROVIDER, 3)
    assert (rig.provider.asked, rig.inner.commands) == (["AAPL"], [SUBSCRIBE] * 2)


async def test_every_refusal_is_passed_on_once_the_providers_have_failed(rig, autojump_clock):
    rig.provider.is_lost.set()
    for _ in range(3):
        rig.inner.tell([b.NoQuote("AAPL")])
        await trio.sleep(30)
        rig.send(SUBSCRIBE)
    assert rig.events == [b.NoQuote("AAPL")] * 3


async def test_refusal_that_a_providers_price_hides_is_tried_again_until_the_broker_quotes(
    rig, autojump_clock
):
    rig.provider.quote(3, 4)
    rig.inner.tell([b.NoQuote("AAPL")])
    await trio.sleep(7)
    rig.inner.tell([b.Quote("AAPL", 1, 2)])
    await trio.sleep(600)
    assert rig.inner.commands == [SUBSCRIBE] * 3


async def test_foreign_listing_is_asked_for_as_such_and_answered_by_its_key(rig, autojump_clock):
    rig.send(b.Subscribe(replace(parse_instrument("SAP@IBIS:EUR"), qualifier="EUR")))
    await wait_all_tasks_blocked()
    rig.provider.quote(3, 4)
    assert (rig.provider.asked[-1], rig.events[-1].key) == ("SAP@IBIS:EUR", "SAP@EUR")


@pytest.mark.parametrize(
    ("written", "qualifier", "symbol"),
    [
        ("AAPL@SMART/AMEX:USD", "", "AAPL"),
        ("AAPL@ARCA", "", "AAPL"),
        ("AAPL@USD", "USD", "AAPL@USD"),
        ("SAP@EUR", "", "SAP@EUR"),
        ("SAP@SMART/IBIS", "", "SAP@IBIS"),
        ("SAP@ELSEWHERE", "", "SAP@ELSEWHERE"),
        ("CSPX@LSEETF:USD", "", "CSPX@LSEETF:USD"),
        ("FX:USDJPY@IDEALPRO:JPY", "JPY", "FX:USDJPY"),
        ("FUT:ES:202703@CME", "", "FUT:ES:202703"),
        ("OPT:SPX:20270115:5000:C", "SPXW", None),
    ],
)
def test_only_an_american_listing_goes_by_its_bare_symbol(written, qualifier, symbol):
    assert provider_symbol(replace(parse_instrument(written), qualifier=qualifier)) == symbol
