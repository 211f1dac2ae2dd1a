"""The venues of tradenet.toml."""

import re
from decimal import Decimal

import pytest
from msgspec.structs import replace

from tradenet.core.trading.venues import Rounding, Venue
from tradenet.errors import BadInput
from tradenet.home.config import PREAMBLE, group_text, read_config

URL = "fix://127.0.0.1:1?sender=A&target=B"
HEAD = f'{PREAMBLE}[group.g]\nbroker = "{URL}"\n'
FULL = f"""quote_providers = ["feed"]
[group.g.venue.ecn]
[group.g.venue.BANK]
kind = "Banded"
priority = 2
scale = 1.1
min_quantity = 100_000
lot = "1000"
tick = 0.00001
price = "vwap"
rounding = "bank"
stale_after = "1.5s"
watch_only = true
session = "{URL}2"
feed = "providers"
[group.g.venue.BANK.symbol."fx:usdjpy"]
tick = 1e-3
min_quantity = 0
"""


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "tradenet.toml").write_text(text, encoding)
        return read_config(tmp_path / "tradenet.toml")["g"]

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_every_key_is_read_exactly_and_a_symbol_inherits_the_rest(read, encoding):
    ecn, bank = read(HEAD + FULL, encoding).venues
    assert (ecn.venue, ecn.session, ecn.is_fed_by_providers) == (Venue("ECN"), None, False)
    amounts = map(Decimal, ("1.1", "100000", "1000", "0.00001"))
    terms = Venue("BANK", True, 2, *amounts, True, Rounding.BANK, 1500, True, True)
    yen = replace(terms, tick=Decimal("0.001"), min_quantity=0)
    assert bank.venue == replace(terms, symbols={"FX:USDJPY": yen})
    assert (bank.session.gateway.target, bank.is_fed_by_providers) == ("B2", True)


def test_venues_are_the_same_when_written_again(read):
    config = read(HEAD + FULL)
    assert read(PREAMBLE + group_text("g", config, True)).venues == config.venues


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("priorty = 1", "'group.g.venue.V.priorty'; did you mean priority?"),
        ('kind = "band"', "group.g.venue.V.kind 'band' is not one of limit, banded; did you mean banded?"),
        ("priority = -1", "V.priority '-1' is not a whole number"),
        ("scale = 0", "V.scale must be above zero"),
        ("tick = nan", "V.tick 'NaN' is not a number"),
        ("min_quantity = -1", "V.min_quantity must be above zero"),
        ('stale_after = "soon"', "V.stale_after 'soon' is not a duration"),
        ('watch_only = "no"', "V.watch_only 'no' must be true or false"),
        ('rounding = "fair"', "V.rounding needs a tick"),
        ('feed = "providers"', "V.feed: name the providers"),
        ('session = "ib://127.0.0.1:1?client_id=1"', "V.session: a venue's session needs fix://"),
        (f'session = "{URL}2&guard=127.0.0.1:2"', "V.session: a guard tunnels only"),
        (f'session = "{URL}2&password=hunter2"', "set TRADENET_VENUE_NAME_USERNAME"),
        (f'session = "{URL}"', "V.session: the broker already uses this login"),
        (
            f'session = "{URL}2"\n[group.g.venue.W]\nsession = "{URL}2"',
            "W.session: V already uses this login",
        ),
        (
            f'[group.g.venue.A-B]\nsession = "{URL}2"\n[group.g.venue.A_B]\nsession = "{URL}3"',
            "A-B already uses TRADENET_VENUE_A_B_PASSWORD",
        ),
        ("[group.g.venue.v]", "two tables for V"),
        ('[group.g.venue."a b"]', "group.g.venue: venue 'A B' must be"),
        ("[group.g.venue.V.symbol.BRK.B]", "a name with a dot needs quotes"),
        (f'[group.g.venue.V.symbol.X]\nsession = "{URL}2"', "unknown key 'group.g.venue.V.symbol.X.session'"),
        ("symbol = 3", "V.symbol must be up to 1000 tables"),
        ("[venue.V]", "head its table [group.GROUP.venue.NAME]"),
        ("".join(f"[group.g.venue.V{n}]\n" for n in range(64)), "up to 64 tables"),
    ],
)
def test_a_mistake_is_named(read, text, complaint):
    with pytest.raises(BadInput, match=re.escape(complaint)) as caught:
        read(f"{HEAD}[group.g.venue.V]\n{text}")
    assert "hunter2" not in str(caught.value)
