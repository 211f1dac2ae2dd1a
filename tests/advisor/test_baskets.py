import os
import re
from contextlib import suppress
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.shared_data import shared_file
from tradenet import Advice, BadInput, read_basket
from tradenet.advisor.baskets import parse_basket, pipe_reader
from tradenet.advisor.baskets.pipe_reader import AdviceStream, BadLine

PLAIN = "side,quantity,symbol,limit\nbuy,1500,AAPL,1187.5\nsell,20,MSFT,\n"
EXPECTED = [Advice.buy(1500, "AAPL", limit="1187.5"), Advice.sell(20, "MSFT")]
IB = "Action,Quantity,Symbol,OrderType,LmtPrice,AuxPrice"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_any_encoding_and_line_ending_gives_the_same_advice(tmp_path, encoding, newline):
    text = "Ordres à passer\n" + PLAIN.replace("1187.5", "€1187.5")
    (tmp_path / "basket").write_bytes(text.replace("\n", newline).encode(encoding))
    assert read_basket(tmp_path / "basket") == EXPECTED


@pytest.mark.parametrize(
    "text",
    [
        "SYMBOL;Lmt Price;QTY;Action\naapl;1.187,50;1.500;BUY\nmsft;;20;Sell",
        "sep=|\nside|quantity|symbol|limit\nbuy|1 500|AAPL|1\u00a0187,5\nsell|20|MSFT|\n",
        "side\tquantity\tsymbol\tlimit\nb\t1'500\tAAPL\t1187.5 USD\ns\t20\tMSFT\n",
        'Monday, "my" basket\n\n,,,\n side , quantity,symbol,limit,\n'
        'buy, "1,500" ,AAPL,"$1,187.50",\n,,,\n# buy,9,TSLA,\nsell,+20.0,="MSFT",,\n',
        ',side,quantity,symbol,limit,note\n0,buy,1.5e3,AAPL,1187.5,"two\nlines"\n1,sell,20,MSFT,,\n',
        "Action,Quantity,Symbol,OrderType,Price\nBUY,1500,AAPL,LMT,1187.5\n\n"
        "Action,Quantity,Symbol,OrderType\nSELL,20,MSFT,MKT\n",
        f"{IB},Exchange,Hidden,Transmit,ParentOrderId,OcaGroup,OrderId,BasketTag\n"
        "BUY,1500,AAPL,LMT,1187.5,0,SMART,FALSE,TRUE,0,,7,tag\nSELL,20,MSFT,MKT,0.00,n/a,SMART,0,1,,-,8,tag\n",
        '{"side": "buy", "quantity": 1500, "symbol": "AAPL", "limit": 1187.5}\n\n'
        '{"Side": "SELL", "quantity": "20", "symbol": "msft", "limit": null}',
    ],
)
def test_a_basket_is_read_as_people_save_it(text):
    assert parse_basket(text, "f") == EXPECTED


def test_basket_trader_types_give_the_prices():
    rows = f"{IB}\nBUY,1,A,MKT,,\nBUY,1,A,LMT,2,\nBUY,1,A,STP,,3\nBUY,1,A,STP LMT,2,3\n"
    assert [(each.limit, each.stop) for each in parse_basket(rows, "f")] == [
        (None, None),
        (2, None),
        (None, 3),
        (2, 3),
    ]


def test_a_json_number_keeps_every_digit():
    [advice] = parse_basket('{"side":"buy","quantity":1,"symbol":"A","limit":123456789.12345679}', "f")
    assert advice.limit == Decimal("123456789.12345679")


def test_the_default_expiry_yields_to_a_rows_own():
    basket = parse_basket("side,quantity,symbol,expires\nbuy,1,A,30s\nbuy,1,A,\n", "f", expires_ms=5)
    assert [advice.expires_ms for advice in basket] == [30_000, 5]


@pytest.mark.parametrize(
    ("rows", "limit"),
    [
        ("side;quantity;symbol;limit\nbuy;1;A;1,234\nbuy;1;A;2,5", "1.234"),
        ("side;quantity;symbol;limit\nbuy;1;A;1,234\nbuy;1;A;2.5", "1234"),
        ("side;quantity;symbol;limit\nbuy;1;A;1.234\nbuy;1.000.000;A;2", "1234"),
        ("side;quantity;symbol;limit\nbuy;1;A;0,234", "0.234"),
        ("side,quantity,symbol,limit\nbuy,1,A,1.234", "1.234"),
        ('side,quantity,symbol,limit\nbuy,1,A,1.234\nbuy,1,A,"2,5"', "1234"),
    ],
)
def test_an_ambiguous_number_is_settled_by_the_rest_of_the_file(rows, limit):
    assert parse_basket(rows, "f")[0].limit == Decimal(limit)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("side;quantity;symbol;limit\nbuy;1;A;1.234", "row 2, column limit: '1.234' could be 1234 or"),
        ('side,quantity,symbol\nbuy,"1,000",A', "row 2, column quantity: '1,000' could be 1000 or"),
        ("side,quantity,symbol\nbuy,1.000,A", "write 1000 or 1.0000"),
        ("side;quantity;symbol;limit\nbuy;1;A;1,5\nbuy;1;A;2.5", "row 3, column limit: '2.5' needs a"),
        ("side,quantity,symbol,limit\nbuy,1,A,187,50", "row 2, column 5: '50' has no heading"),
        ("side,quantity,symbol,limit,stop\nbuy,1,A,187,50,\n", "row 2: it has more cells"),
        ("side,quantity,symbol,limit\nbuy,1,A,2\nbuy,1,B", "row 3, column limit: the row ends before it"),
        (f"{IB}\nBUY,1,A\n", "column OrderType: the row ends before it"),
        ("side quantity symbol limit stop\nbuy 1 A 5\n", "row 2: where spaces part"),
        ("buy,1,A\nside,quantity,symbol\nbuy,1,B", "row 1: this looks like an order"),
        ('side,quantity,symbol,note\nbuy,1,A,"5\nbuy,1,B,6"\n', "row 2: the quotes"),
        ('side,quantity,symbol,note\nbuy,1,A,"open\n', "row 2: the quotes"),
        ("side,qty\nbuy,1", "row 1: the header has no column symbol"),
        ("side,quantity,symbol\n", "holds no advice"),
        *(
            (f"side,quantity,symbol\nbuy,{bad},A", "row 2, column quantity")
            for bad in ["NaN", "-5", "0", "1e99", "$5"]
        ),
        ("side,quantity,symbol,limit\nbuy,1,A,n/a", "column limit: limit 'n/a' is not a number"),
        ("side,quantity,symbol,limit\nbuy,1,A,0", "column limit: limit must be above zero"),
        ("side,quantity,symbol\nbuy,1,A\x01B", "column symbol: symbol 'A\\x01B'"),
        ("side,quantity,symbol\nsshort,1,A", "column side"),
        ("side,quantity,symbol,price\nbuy,1,A,5", "column price: '5' may or may not be a limit"),
        ("side,quantity,symbol,qty\nbuy,1,A,2", "column qty: '2' contradicts quantity '1'"),
        ("side,quantity,symbol,limit,currency\nbuy,1,A,€5,USD", "not in the row's currency, USD"),
        (f"{IB}\nBUY,1,A,MKT,5,", "column LmtPrice: a MKT order has no limit price"),
        (f"{IB}\nBUY,1,A,LMT,,", "column LmtPrice: a LMT order needs a limit price"),
        (f"{IB}\nBUY,1,A,STP,5,", "column LmtPrice: a STP order has no limit price"),
        (f"{IB}\nBUY,1,A,TRAIL,,5", "column OrderType: the type 'TRAIL'"),
        *(
            (f"{IB},{column}\nBUY,1,A,MKT,,,\nBUY,1,A,MKT,,,{value}", f"row 3, column {column}: ")
            for column, value in [
                ("ParentOrderId", "2"),
                ("OcaGroup", "g"),
                ("GoodTilDate", "20300101"),
                ("Transmit", "FALSE"),
                ("SecType", "OPT"),
                ("TimeInForce", "GTD"),
                ("Enabled", "0"),
            ]
        ),
        ("side,quantity,symbol,account\nbuy,1,A,U1\nbuy,1,A,U2", "row 3: account U2 is not the U1 of row 2"),
        ("id,side,quantity,symbol\nx,buy,1,A\nx,buy,2,A", "row 3: id x is used in row 2"),
        (
            '{"side":"buy","quantity":1,"symbol":"A","limt":1}',
            "line 1: unknown key 'limt'; did you mean limit?",
        ),
        ('{"side":"buy","side":"sell","quantity":1,"symbol":"A"}', "side is given twice"),
        ('{"side":"buy","quantity":1,"symbol":NaN}', "symbol must be text or a number, not NaN"),
        ('{"side":"buy","quantity":true,"symbol":"A"}', "quantity must be text or a number, not true"),
        (
            '{"side":"buy","quantity":1,"symbol":"A"}\n{"side":"buy","quantity":1}',
            "line 2: symbol is missing",
        ),
        ('[{"side":"buy","quantity":1,"symbol":"A"}]', "one object a line"),
        ('{"side":' + "[" * 5000, "line 1: not"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_place_and_name(text, message):
    with pytest.raises(BadInput, match=re.escape(message)) as refusal:
        parse_basket(text, "f")
    assert str(refusal.value).isprintable()


def test_a_workbook_is_named_as_one(tmp_path):
    (tmp_path / "basket.csv").write_bytes(b"PK\x03\x04" + bytes(100))
    with pytest.raises(BadInput, match="workbook"):
        read_basket(tmp_path / "basket.csv")


@given(st.sampled_from(["", PLAIN, "sep=", "{"]), st.text(',;"\n 015.-e{}:buyA\x00'))
def test_any_text_gives_valid_advice_or_bad_input(start, rest):
    with suppress(BadInput):
        assert all(advice.quantity > 0 for advice in parse_basket(start + rest, "f"))


def test_real_basket_trader_files_are_read():
    readme = read_basket(shared_file("baskets/ibkr_basket_readme_example1.csv"))
    assert [(each.side, each.quantity, each.symbol, each.limit, each.tif) for each in readme] == [
        ("buy", 10, "AAPL", None, "day"),
        ("sell", 5, "TSLA", Decimal("250.50"), "gtc"),
        ("buy", 100, "SPY", None, "day"),
    ]
    assert [
        each.instrument.exchange for each in read_basket(shared_file("baskets/ibkr_basket_etf.csv"))
    ] == 2 * ["SMART/AMEX"]


@pytest.fixture
def pipe():
    reading, writing = os.pipe()
    with open(reading, "rb") as reader, open(writing, "wb", buffering=0) as writer:
        yield AdviceStream(reader.fileno(), "pipe", 30_000), writer


async def test_a_stream_gives_each_line_while_it_is_open_and_outlives_bad_ones(monkeypatch, pipe):
    monkeypatch.setattr(pipe_reader, "TITLE_PATIENCE_SECONDS", 0.01)
    advice, writer = pipe
    writer.write(b"oops\r\n")
    assert await advice.basket() is None
    [(number, line)] = await advice.lines()
    assert (number, line.id) == (1, None)
    writer.write(
        b"x" * 40_000 + b'\n{"id": "a", "side": "up"}\n{"side":"sell","quantity":20,"symbol":"MSFT"}'
    )
    writer.close()
    lines = [*await advice.lines(), *await advice.lines(), *await advice.lines()]
    assert [(number, type(line)) for number, line in lines] == [(2, BadLine), (3, BadLine), (4, Advice)]
    assert ("longer than" in str(lines[0][1].fault), lines[1][1].id) == (True, "a")


async def test_csv_on_a_stream_is_read_whole(pipe):
    advice, writer = pipe
    writer.write(("My basket\n" + PLAIN).encode("utf-16"))
    writer.close()
    assert await advice.basket() == EXPECTED


CONTRACTS = (
    "Action,Quantity,Symbol,SecType,LastTradingDayOrContractMonth,Strike,Right,Multiplier,Exchange,Currency\n"
)


def test_baskettraders_columns_name_fx_futures_and_options():
    rows = (
        "BUY,20000,EUR,CASH,,,,,IDEALPRO,USD\nSELL,1,ES,FUT,202703.0,0,?,50.0,CME,USD\n"
        "BUY,2,AAPL,OPT,20270115,202.5,Put,100,SMART,USD\nBUY,1,fut:cl:202704@nymex,,,,,,,\nBUY,1,F,STK,,0.0,,1,,\n"
    )
    instruments = [advice.instrument for advice in parse_basket(CONTRACTS + rows, "basket")]
    assert [(each.key, each.exchange, each.multiplier) for each in instruments] == [
        ("FX:EURUSD", "IDEALPRO", 1),
        ("FUT:ES:202703", "CME", 50),
        ("OPT:AAPL:20270115:202.5:P", "", 100),
        ("FUT:CL:202704", "NYMEX", 1),
        ("F", "", 1),
    ]


@pytest.mark.parametrize(
    ("row", "fault"),
    [
        ("BUY,1,ES,FUT,,,,,,", "column SecType: expiry"),
        ("BUY,1,AAPL,STK,,200,,,,", "column Strike"),
        ("BUY,1,AAPL,STK,,,,100,,", "column Multiplier"),
        ("BUY,1,EUR,CASH,,,,,,", "pair of currencies"),
        ("BUY,1,FUT:ES:202703,,202706,,,,,", "make it FUT:ES:202706"),
        ("BUY,1,T,BOND,,,,,,", "not 'BOND'"),
    ],
)
def test_a_contract_that_is_incomplete_or_contradicts_itself_is_refused(row, fault):
    with pytest.raises(BadInput, match=f"row 2.*{fault}"):
        parse_basket(CONTRACTS + row + "\n", "basket")


LISTINGS = "Action,Quantity,Symbol,Exchange,PrimaryExchange,Currency,SecType,LmtPrice\n"


@pytest.mark.parametrize(
    ("cells", "exchange", "currency"),
    [
        ("sap@eur,,,,", "", "EUR"),
        ("SAP@IBIS,,,,", "IBIS", ""),
        ("SAP@IBIS:EUR,ibis,,eur,STK", "IBIS", "EUR"),
        ("SAP@IBIS,,,EUR,", "IBIS", "EUR"),
        ("SAP@EUR,IBIS,,,", "IBIS", "EUR"),
        ("SAP@EUR,SMART,IBIS,EUR,", "SMART/IBIS", "EUR"),
        ("SAP@SMART:EUR,,IBIS,,", "SMART/IBIS", "EUR"),
        ("SAP@IBIS,SMART,,,", "IBIS", ""),
    ],
)
def test_a_symbol_and_the_columns_name_a_listing_together(cells, exchange, currency):
    [advice] = parse_basket(f"{LISTINGS}BUY,5,{cells},", "basket", 30_000)
    listing = advice.instrument
    assert (listing.key, listing.exchange, listing.currency) == ("SAP", exchange, currency)


@pytest.mark.parametrize(
    ("cells", "complaint"),
    [
        ("SAP@EUR,,,USD,,", "column Currency: 'USD' contradicts the symbol's currency, EUR"),
        ("SAP@IBIS,NYSE,,,,", "column Exchange: 'NYSE' contradicts the symbol's exchange, IBIS"),
        ("SAP@IBIS,SMART,NYSE,,,", "column PrimaryExchange: 'NYSE'"),
        ("SAP@EUR,,,,,$200", "is not in the row's currency, EUR"),
        ("SAP@IBIS:,,,,,", "column Symbol: .* like SAP@EUR"),
        ("EUR@USD,,,CHF,CASH,", "contradicts the symbol's currency, USD"),
    ],
)
def test_a_column_that_contradicts_the_symbol_is_refused(cells, complaint):
    with pytest.raises(BadInput, match=complaint):
        parse_basket(f"{LISTINGS}BUY,5,{cells}", "basket", 30_000)


def test_a_json_line_names_its_listing_in_the_symbol():
    lines = '{"side": "buy", "quantity": 5, "symbol": "sap@ibis:eur"}\n{"target": 5, "symbol": "SAP@EUR"}'
    listings = [each.instrument for each in parse_basket(lines, "basket", 30_000)]
    assert [(each.exchange, each.currency) for each in listings] == [("IBIS", "EUR"), ("", "EUR")]
    with pytest.raises(BadInput, match="name it in the symbol, as SAP@EUR"):
        parse_basket('{"side": "buy", "quantity": 5, "symbol": "SAP", "currency": "EUR"}', "basket", 30_000)


@pytest.mark.parametrize("price", ["C$140", "140 Kč", "$140 CAD"])
def test_a_foreign_sign_needs_a_row_that_names_its_currency(tmp_path, price):
    path, currency = tmp_path / "basket.csv", "CZK" if "K" in price else "CAD"
    path.write_text(f"side,quantity,symbol,limit\nbuy,10,SHOP@{currency},{price}\n")
    assert [each.limit for each in read_basket(path)] == [140]
    path.write_text(f"side,quantity,symbol,limit\nbuy,10,SHOP,{price}\n")
    with pytest.raises(BadInput, match=f"is in {currency}, but the row names no currency"):
        read_basket(path)
