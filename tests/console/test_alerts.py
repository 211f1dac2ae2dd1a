import json
from decimal import Decimal

import pytest

from tests.shared_data import shared_file
from tradenet import Advice
from tradenet.console.alert_parser import parse_alert, secrets_in
from tradenet.errors import BadInput

SECRET = "a-secret-of-some-length"
BUY = {"ticker": "SPY", "action": "buy", "quantity": 5}
NO_QUANTITY = "quantity or qty is missing"

# For each line of a sample: what its refusal names, or the advice that it is.
TRADERSPOST = [NO_QUANTITY, "{{strategy.order.action}}", *["{{ticker}}"] * 5]
TRADERSPOST_ORDERS = [
    NO_QUANTITY,
    "action 'add'",
    "action 'cancel'",
    "action 'exit', cancel 'True'",
    "action 'exit', so",
    "action 'cancel', 'cancelOrderType'",
    *["'takeProfit'"] * 2,
    Advice.buy(5, "SPY"),
    Advice.buy(100, "SPY"),
    "quantityType 'risk_dollar_amount', 'stopLoss'",
    "quantityType 'risk_percent', 'stopLoss'",
    *[NO_QUANTITY] * 3,
    "extendedHours 'True'",
    "delay '60'",
    NO_QUANTITY,
    *["'takeProfit'"] * 3,
    *["'stopLoss'"] * 6,
    "option tickers like 'SPY 240510C68'",
    "'optionType', 'expiration', 'intrinsicValue', 'strikesAway'",
    "'optionType', 'expiration', 'strikePrice'",
    NO_QUANTITY,
    "action 'exit'",
    *[NO_QUANTITY] * 3,
    "action 'exit'",
    "action 'exit', the orderType 'trailing_stop', 'trailAmount'",
    "'stopLoss'",
    "'takeProfit', 'stopLoss'",
    NO_QUANTITY,
    "symbol or ticker is missing",
]
# By line, what those that lack only a quantity become when they are given one.
WITH_A_QUANTITY = {
    1: Advice.buy(3, "MSFT"),
    13: Advice.buy(3, "SPY", limit="50.5"),
    14: Advice.buy(3, "SPY", limit="50.5", stop=60),
    15: Advice.buy(3, "SPY", limit="50.5", tif="gtc"),
    18: Advice.buy(3, "SPY"),
    31: Advice.buy(3, "SPY"),
    33: Advice.sell(3, "SPY"),
    34: Advice.sell(3, "SPY"),
    35: Advice.buy(3, "SPY"),
    40: Advice.buy(3, "TSLA"),
}


def alert(fields):
    return parse_alert(json.dumps({"secret": SECRET} | fields), SECRET)


def verdict(text):
    try:
        return parse_alert(text, SECRET).advice
    except BadInput as fault:
        return str(fault)


def sample(name):
    return shared_file(f"baskets/{name}").read_text().replace("CHANGE_ME", SECRET)


@pytest.mark.parametrize(
    ("name", "expected"),
    [("webhook_traderspost.jsonl", TRADERSPOST), ("webhook_traderspost_orders.jsonl", TRADERSPOST_ORDERS)],
)
def test_every_documented_traderspost_line_is_placed_or_refused_by_name(name, expected):
    for line, wanted in zip(sample(name).splitlines(), expected, strict=True):
        found = verdict(line)
        assert found == wanted if isinstance(wanted, Advice) else wanted in found, line


def test_a_quantity_saves_only_the_lines_that_lack_nothing_else():
    lines = sample("webhook_traderspost_orders.jsonl").splitlines()
    verdicts = {
        number: verdict(line.replace("{", '{"quantity": 3, ', 1))
        for number, line in enumerate(lines, 1)
        if '"quantity"' not in line
    }
    assert {n: found for n, found in verdicts.items() if isinstance(found, Advice)} == WITH_A_QUANTITY


def test_filled_in_traderspost_template_is_a_market_order_whatever_its_price():
    line = sample("webhook_traderspost.jsonl").splitlines()[1]
    values = {"ticker": "TSLA", "strategy.order.action": "sell", "strategy.market_position": "flat"}
    values |= {"strategy.order.contracts": "7", "close": "420.69", "interval": "5"}
    for name, value in (values | {"timenow": "2024-05-10T14:30:00Z"}).items():
        line = line.replace("{{" + name + "}}", value)
    assert verdict(line).content == Advice.sell(7, "TSLA").content


def test_tradingview_strategy_alert_is_a_market_order_whose_label_is_not_its_id():
    text = sample("tradingview_strategy_filled.json")
    advice, later = verdict(text), verdict(text.replace("01:44:17", "01:44:18"))
    assert secrets_in(text) == [SECRET]
    assert advice.content == later.content == Advice.buy(10_000, "DOGEUSDT").content
    assert advice.id.startswith("alert-") and advice.id != later.id


def test_unfilled_template_is_not_json_yet_gives_up_its_secret_and_names_its_placeholders():
    text = sample("tradingview_strategy_template.txt")
    assert secrets_in(text) == [SECRET]
    assert "{{open}}" in verdict(text) and "{{strategy.order.contracts}}" in verdict(text)


def test_our_own_advice_keeps_every_key():
    terms = {"limit": "187.50", "stop": "187", "tif": "gtc", "id": "a-1", "expires": "5s", "account": "U1"}
    found = alert({"side": "sell", "quantity": "100", "symbol": "AAPL", "time": 1715351400} | terms)
    assert found.advice == Advice.sell(100, "AAPL", **terms)


def test_numbers_are_read_from_their_digits():
    text = '{"ticker": "SPY", "action": "BUY", "qty": 0.30000001, "limitPrice": 99999999.99999999}'
    assert (verdict(text).quantity, verdict(text).limit) == (
        Decimal("0.30000001"),
        Decimal("99999999.99999999"),
    )


def test_layout_and_secret_do_not_change_an_id():
    fields = BUY | {"time": "2024-05-10T14:30:00Z"}
    other = json.dumps(dict(reversed(fields.items())) | {"passphrase": "another one"}, indent=4)
    assert parse_alert(other, "another one") == alert(fields)


def test_features_that_are_switched_off_change_nothing():
    off = {"extendedHours": False, "delay": 0, "cancel": False, "takeProfit": None, "orderType": "market"}
    assert alert(BUY | off).advice == Advice.buy(5, "SPY")


@pytest.mark.parametrize(
    ("more", "named"),
    [
        ({"orderType": "limit", "price": 50}, "needs a limitPrice"),
        ({"orderType": "market", "limitPrice": 50}, "cannot have a limitPrice"),
        ({"orderType": "stop_limit", "limitPrice": 50}, "needs a stopPrice"),
        ({"side": "sell"}, "action and side disagree"),
        ({"strategy": {"order_contracts": 6}}, "quantity and strategy.order_contracts disagree"),
        ({"strategy": {"stop_loss": 6}}, "strategy.stop_loss"),
        ({"lmitPrice": 50}, "lmitPrice"),
        ({"test": True}, "test"),
        ({"timeInForce": "opg"}, "'opg'"),
        ({"quantity": -5}, "above zero"),
        ({"quantity": True}, "text or a number"),
        ({"quantity": float("nan")}, "not a number"),
        ({"time": "now"}, "time 'now'"),
        ({"comment": "{{strategy.order.comment}}"}, "{{strategy.order.comment}}"),
        ({"ticker": "ES1!"}, "symbol 'ES1!'"),
        ({"extras": json.loads("[" * 20 + "]" * 20)}, "levels deep"),
    ],
)
def test_doubtful_alert_is_refused_by_name(more, named):
    assert named in verdict(json.dumps(BUY | more))


@pytest.mark.parametrize("text", ["", "buy SPY", "[]", "[" * 9000, '{"action": "buy", "action": "sell"}'])
def test_body_that_is_not_one_plain_object_is_refused_and_has_no_secret(text):
    assert isinstance(verdict(text), str)
    assert secrets_in(text) == []


@pytest.mark.parametrize(
    "rest", [f'"ticker": "{SECRET}"', f'"{SECRET}": 1', f'"{SECRET}": 1, "{SECRET}": 2', f"{{{{{SECRET}}}}}"]
)
def test_no_refusal_repeats_the_secret(rest):
    assert SECRET not in verdict(f'{{"secret": "{SECRET}", "action": "buy", "qty": 1, {rest}}}').lower()


def test_a_ticker_may_name_its_exchange_and_currency():
    listing = parse_alert(json.dumps(BUY | {"ticker": "sap@ibis:eur"}), SECRET).advice.instrument
    assert (listing.symbol, listing.exchange, listing.currency) == ("SAP", "IBIS", "EUR")
