"""Each page's commands and Python that need only files are run, in the order of the page."""

import re
import sys
from types import ModuleType

import pytest

import tradenet
from tests.docs.examples import Needs, Snippet, examples
from tests.docs.pages import PAGES, name_of
from tests.docs.samples import daily_bars
from tradenet.backtest import Report, run
from tradenet.backtest.reports import make
from tradenet.strategy import load


@pytest.fixture(autouse=True)
def quickly(reader, monkeypatch):
    monkeypatch.setattr("tradenet.mesh.invitation._SCRYPT_COST", 2)
    monkeypatch.setattr("tradenet.research.sweeps.executors.cores", lambda: 1)
    crowd = reader.folder / "configs/crowd.toml"
    crowd.write_text(re.sub(r"(?m)^duration = .*", 'duration = "2m"', crowd.read_text()))


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page, Needs.FILES)], ids=name_of)
def test_page(page, reader, monkeypatch):
    reader.prepare(page)
    module = ModuleType("example")
    module.tradenet = tradenet
    monkeypatch.setitem(sys.modules, "example", module)
    founder = reader.folder / "founder"
    for number, example in enumerate(examples(page, Needs.FILES)):
        if isinstance(example, Snippet):
            run_python(example, vars(module), reader)
            continue
        # Each member is on a machine of its own, and only the founder invites.
        arguments = [word.replace("~/", f"{reader.folder}/") for word in example.arguments]
        machine = reader.folder / f"machine-{number}"
        if arguments[0] == "invite" and not founder.exists():
            reader.tradenet("init", "desk", "--name", "founder", "--home", founder)
        founder = machine if arguments[0] == "init" else founder
        monkeypatch.setenv("TRADENET_HOME", str(founder if arguments[0] == "invite" else machine))
        output = reader.tradenet(*arguments)
        assert not example.shown or re.sub(r" +\n", "\n", output) == example.shown, str(example)


def run_python(snippet, namespace, reader):
    known = set(namespace)
    reader.output()
    exec(snippet.compile(reader.folder), namespace)
    assert not snippet.shown or reader.output().split() == snippet.shown
    for defined in (namespace[name] for name in namespace.keys() - known):
        if isinstance(defined, type) and defined.__module__ == "example":
            put_to_use(defined)


def put_to_use(kind):
    if issubclass(kind, tradenet.Strategy):
        assert run(kind(), list(daily_bars(400))).fills
    elif issubclass(kind, Report):
        assert any(make(kind(), run(load("peers/moving_average.py"), "orcl.csv")))
