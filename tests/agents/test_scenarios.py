import json
import math
import os
import re
import subprocess
import sys
import tomllib
from decimal import Decimal
from random import Random
from statistics import fmean, median

import pytest
from click.testing import CliRunner

from tests.backtest.scripts import ROOT
from tests.builds import built
from tradenet import agents
from tradenet.agents import simulate
from tradenet.agents.scenario import read_scenario
from tradenet.agents.stylised_facts import facts_of
from tradenet.cli.simulate import simulate as command
from tradenet.errors import BadInput

SEEDS = range(5)


def config(name):
    return ROOT / "configs" / f"{name}.toml"


def without(name, *traders):
    scenario = tomllib.loads(config(name).read_text())
    return scenario | {
        "trader": {key: each for key, each in scenario["trader"].items() if key not in traders}
    }


def late(values):
    return median(value for value in values[-len(values) // 5 :] if value)


@pytest.mark.parametrize("seed", SEEDS)
def test_liquidity_providers_make_a_market_in_proportion_to_their_size(seed):
    outcome = simulate(config("liquidity"), seed)
    summary, market = outcome.summary(), outcome.markets["A"]
    half = len(outcome.times) // 2
    assert all(0 < bid < ask for bid, ask in zip(market["bid"][half:], market["ask"][half:], strict=True))
    assert late(market["price"]) == pytest.approx(median(market["price"][half:]), rel=0.1)
    assert 4 < summary["traders"]["large"]["volume"] / summary["traders"]["small"]["volume"] < 20


@pytest.mark.parametrize("seed", SEEDS)
def test_a_fundamental_value_draws_the_price_toward_200(seed):
    outcome, alone = (
        simulate(each, seed) for each in (config("fundamental"), without("fundamental", "t200", "t150"))
    )
    assert late(alone.markets["A"]["price"]) + 10 < late(outcome.markets["A"]["price"]) < 200
    assert outcome.summary()["traders"]["t200"]["position"] > 10_000


@pytest.mark.parametrize("seed", SEEDS)
def test_a_believer_as_large_as_the_provider_holds_the_price_at_200(seed):
    scenario = without("fundamental")
    scenario["trader"]["t200"]["fundamental_value"]["volume"] = 70
    assert late(simulate(scenario, seed).markets["A"]["price"]) == pytest.approx(200, abs=5)


@pytest.mark.parametrize("seed", SEEDS)
def test_dependency_brings_the_ratio_of_the_prices_from_a_third_to_two(seed):
    def ratio(scenario):
        markets = simulate(scenario, seed).markets
        return late(markets["A"]["price"]) / late(markets["B"]["price"])

    assert ratio(config("dependency")) == pytest.approx(2, abs=0.2)
    assert ratio(without("dependency", "ab", "ba")) < 1.5


@pytest.mark.parametrize("seed", SEEDS)
def test_a_signals_follower_buys_until_it_changes_sign_and_the_price_goes_along(seed):
    outcome = simulate(config("signal"), seed)
    position, signal, price = (
        outcome.traders["follower"]["position"],
        outcome.signals["falling"],
        outcome.markets["A"]["price"],
    )
    assert abs(signal[position.index(max(position))]) < 2
    assert position[-1] < max(position) - 50
    assert late(price[:20]) < late(price[:220]) / 2 > late(price[-100:])


@pytest.mark.parametrize("seed", SEEDS)
def test_arbitrage_closes_the_cross_spread(seed):
    def crossed(outcome):
        a, b = outcome.markets["A"], outcome.markets["B"]
        ways = (zip(one["ask"], other["bid"], strict=True) for one, other in ((a, b), (b, a)))
        return sum(bool(ask and bid and ask < bid) for way in ways for ask, bid in way) / len(outcome.times)

    outcome = simulate(config("arbitrage"), seed)
    assert crossed(outcome) < 0.02 and crossed(simulate(without("arbitrage", "arbitrageur"), seed)) > 0.1
    assert outcome.summary()["traders"]["arbitrageur"]["profit"] > 0


def test_one_seed_gives_the_same_bytes_in_another_process_and_another_seed_does_not(tmp_path):
    arguments = [str(config("arbitrage")), "--json", "--report"]
    here, other = (
        CliRunner().invoke(command, [*arguments, str(tmp_path / f"{seed}.html"), "--seed", seed]).stdout_bytes
        for seed in "78"
    )
    there = subprocess.run(
        [sys.executable, "-m", "tradenet", "simulate", *arguments, tmp_path / "again.html", "--seed", "7"],
        capture_output=True,
        env=os.environ | {"PYTHONHASHSEED": "5"},
    )
    assert here == there.stdout != other
    assert (tmp_path / "7.html").read_bytes() == (tmp_path / "again.html").read_bytes()
    assert sum(Decimal(each["cash"]) for each in json.loads(here)["traders"].values()) == 0


def test_plain_python_gives_the_same_bytes_as_the_compiled_build():
    scenario = without("crowd") | {"duration": 20}
    program = f"""
import sys
from tests import builds
sys.meta_path.insert(0, builds._FromSource)
from tradenet import agents
print(agents.books.__file__[-3:], agents.simulate({scenario}).summary())
"""
    built("tradenet.agents.books", "compiled")
    plain = subprocess.run([sys.executable, "-c", program], capture_output=True, cwd=ROOT, text=True)
    assert plain.stdout == f".py {simulate(scenario).summary()}\n"


def test_how_often_it_is_sampled_changes_nothing():
    coarse, fine = (
        simulate(without("crowd") | {"duration": 60, "sample": sample}).summary() for sample in (7, 0.1)
    )
    assert coarse["traders"] == fine["traders"]


def test_the_totals_are_valued_by_the_book_at_the_end_and_not_once_its_orders_have_run_out():
    outcome = simulate(without("crowd") | {"duration": 20})
    for name, totals in outcome.summary()["traders"].items():
        for key in ("profit", "efficiency"):
            assert float(totals[key]) == pytest.approx(outcome.traders[name][key][-1])


def test_the_report_and_the_terminal_tell_the_facts_and_keep_names_as_text(tmp_path):
    (path := tmp_path / "odd.toml").write_text(
        config("liquidity").read_text().replace(".small", '."<b>[red]"')
    )
    done = CliRunner().invoke(
        command, [str(path), "--report", str(tmp_path / "odd.html")], catch_exceptions=False
    )
    page = (tmp_path / "odd.html").read_text()
    assert "<b>[red]" in done.stdout and "&lt;b&gt;[red]" in page and "<b>[red]" not in page
    assert "A does not show uncorrelated returns" in done.stdout and "Volatility clustering" in page


def prices_of(returns):
    level = 0
    return [math.exp(level := level + each / 1000) for each in returns]


def garch(random):
    variance = 1
    for _ in range(4000):
        yield (shock := random.gauss(0, math.sqrt(variance)))
        variance = 0.03 + 0.15 * shock**2 + 0.82 * variance


def echoing(random):
    last = 0
    for _ in range(4000):
        yield (last := -0.3 * last + random.gauss(0, 1))


@pytest.mark.parametrize(
    ("returns", "shown"),
    [
        (lambda random: (random.gauss(0, 1) for _ in range(4000)), (False, True, False)),
        (
            lambda random: (random.choice((-1, 1)) * random.expovariate(1) for _ in range(4000)),
            (True, True, False),
        ),
        (echoing, (False, False, False)),
        (garch, (True, True, True)),
    ],
)
def test_each_fact_is_found_where_it_is_and_nowhere_else(returns, shown):
    found = [facts_of(prices_of(returns(Random(seed)))) for seed in range(9)]
    names = ("has_fat_tails", "has_uncorrelated_returns", "has_volatility_clustering")
    assert tuple(fmean(getattr(facts, name) for facts in found) > 0.5 for name in names) == shown


def test_too_few_or_too_still_prices_have_no_facts():
    assert "never had a price" in facts_of([None] * 200)
    assert "there are 49 returns" in facts_of([1.0, 2.0] * 25)
    assert "unchanged" in facts_of([1.0] * 300 + [2.0, 1.0] * 50)


def test_a_price_that_seldom_changes_is_looked_at_less_often():
    random = Random(1)
    prices = prices_of(random.gauss(0, 1) for _ in range(500))
    slow = facts_of([price for price in prices for _ in range(4)])
    assert slow.stride == 4 and slow.returns == facts_of(prices).returns


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("durations = 5", "unknown key 'durations'; did you mean duration?"),
        ("[market.B]\ntik = 1", "unknown key 'market.B.tik'; did you mean tick?"),
        ("[trader.b]\nnoice = {}", "unknown key 'trader.b.noice'; did you mean noise?"),
        ("[trader.b.noise]\nvolum = 1", "unknown key 'trader.b.noise.volum'; did you mean volume?"),
        ("[trader.b.noise]\nvolume = { exponental = 1 }", "did you mean exponential?"),
        (
            "[trader.b.noise]\nvolume = { normal = 1 }",
            "trader.b.noise.volume.normal must be [mean, deviation]",
        ),
        ("[trader.b.noise]\nvolume = { exponential = -1 }", "trader.b.noise.volume: the mean"),
        ("[trader.b.noise]\ninterval = 0", "trader.b.noise.interval must be a microsecond"),
        ("[trader.b.noise]\nbuy_chance = nan", "trader.b.noise.buy_chance 'NaN' is not a number"),
        ('[trader.b.noise]\norder = "iceburg"', "no order 'iceburg'; did you mean iceberg?"),
        ('[trader.b.noise]\norder = "iceberg"', "trader.b.noise.disclosed is missing"),
        (
            '[trader.b]\nmarket = "AA"\nnoise = {}',
            "trader.b.market: there is no market 'AA'; did you mean A?",
        ),
        ("[trader.b]\ncount = 2", "trader.b has no strategy"),
        ("[trader.b]\nsignal = {}", "trader.b.signal.source is missing"),
        ("[trader.b]\narbitrage = {}", "several for arbitrage"),
        ("[trader.b.choose_the_best]\ncanceller = {}", "unknown key 'trader.b.choose_the_best.canceller'"),
        ('[link.w]\nup = "3 weeks"', "link.w.up '3 weeks' is not a time"),
        ("[link.w]\nup = -1", "link.w.up cannot be below 0"),
        (
            "[trader.b]\ncount = 99999\nchoose_the_best = { noise = [{}, {}] }",
            "more than 200,000 strategies",
        ),
        (
            '[signal.s]\ninterval = "10us"\n[trader.b]\ncount = 999\nsignal = { source = "s" }',
            "2e+09 is the most",
        ),
        ("[link]\nup = 1", "link.up belongs in a table with a name"),
        ('duration = "7d"\n[trader.b]\ncount = 99999\nnoise = {}', "events, and 2e+09 is the most"),
    ],
)
def test_a_mistake_names_its_key_and_the_nearest_that_would_do(tmp_path, text, said):
    (path := tmp_path / "wrong.toml").write_text(f"{text}\n[market.A]\n[trader.a.noise]\n")
    with pytest.raises(BadInput) as raised:
        simulate(path)
    assert str(raised.value).startswith(f"{path}: ") and said in str(raised.value)


@pytest.mark.parametrize(
    ("time", "seconds"),
    [
        ("250us", 0.00025),
        ("250 µs", 0.00025),
        ("1.5ms", 0.0015),
        ("0ms", 0),
        ("2 MIN", 120),
        ({"uniform": ["1ms", "2ms"]}, 0.0015),
    ],
)
def test_a_time_may_have_any_unit(time, seconds):
    scenario = read_scenario(without("arbitrage") | {"link": {"wire": {"up": time}}})
    assert scenario.links["wire"]["up"].median == seconds


def test_an_always_best_order_goes_by_its_strategys_price():
    provider = {"side": "buy", "order": "always-best", "interval": 1, "price_factor": 0.5}
    outcome = simulate(
        {"duration": 1, "market": {"A": {}}, "trader": {"a": {"liquidity_provider": provider}}}
    )
    assert outcome.markets["A"]["bid"][-1] == 50


def test_the_axis_of_a_series_that_begins_late_stays_inside_its_chart():
    page = simulate(without("liquidity") | {"duration": 20}).html()
    places = [float(x) for x in re.findall(r'<text class="x[^>]* x="(.*?)%"', page)]
    assert (min(places), max(places)) == (0, 100)


def test_the_manuals_examples_run_and_it_has_every_public_name(capsys):
    manual = (ROOT / "docs" / "agents.md").read_text()
    [scenario], [program] = (re.findall(f"```{kind}\n(.*?)```", manual, re.S) for kind in ("toml", "python"))
    assert (
        simulate(tomllib.loads(scenario) | {"duration": 30}).summary()["traders"]["believer"]["position"] > 0
    )
    exec(program, {})
    assert float(capsys.readouterr().out.split()[0]) > 0
    assert [name for name in agents.__all__ if not re.search(f"`{name}[`(]", manual)] == []


def test_ctrl_c_ends_a_run_that_never_leaves_compiled_code():
    program = """
import signal
from tradenet import agents
world = agents.World()
world.timer("t", 1e-6)
signal.signal(signal.SIGVTALRM, signal.default_int_handler)
signal.setitimer(signal.ITIMER_VIRTUAL, 0.05)
world.run(1e9)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, timeout=100)
    assert b"KeyboardInterrupt" in done.stderr


def test_another_encoding_and_letter_case_read_the_same(tmp_path):
    text = 'duration = "1m"\n[market.a]\n[trader.x]\nmarket = "a"\nliquidity_provider = {}\n'
    text += "choose_the_best = { noise = [{ buy_chance = 0 }, { buy_chance = 1 }], trend_follower = {} }\n"
    (tmp_path / "s.toml").write_text(text)
    clean = simulate(tmp_path / "s.toml").summary()
    (tmp_path / "s.toml").write_text(
        text.title().replace(".X", ".x").replace("_", "-"), "utf-16", newline="\r\n"
    )
    assert simulate(tmp_path / "s.toml").summary() == clean
