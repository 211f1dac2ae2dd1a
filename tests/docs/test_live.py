"""Each page's commands and Python that need a group are run against one, in the order of the page.

It has the limits of a new group, a paper exchange and a provider. Default ports become those of its servers.
"""

import argparse
import inspect
import json
import os
import re
import socket
from contextlib import suppress
from string import Template

import httpx
import pytest
import trio

import tradenet
from tests.console.bench import until
from tests.docs.examples import DEFAULT_GATEWAY, Needs, Snippet, examples
from tests.docs.pages import PAGES, ROOT, all_blocks, name_of
from tests.docs.samples import install
from tests.system.rig import Rig
from tradenet.core.group.protocol.members import Role
from tradenet.core.trading.limits import CAUTIOUS
from tradenet.strategy import trade

ANY_PORT = "127.0.0.1:0"
DEFAULT_CONSOLE = "127.0.0.1:7480"
A_STRATEGYS_OUTPUT = '{"side": "buy", "quantity": 1, "symbol": "AAPL"}'
READY = {  # What a command that runs until it is stopped says once it is under way.
    "exchange": "listening on",
    "console": "signs a device in",
    "recommendations": "listening to",
    "trade": "starts with",
}


class Desk(Rig):
    def open(self):
        venues = ["--venue=ECN", "--venue=BANK", "--venue=ARCA"]
        self.found("m1", self.start_exchange("--tws", ANY_PORT, *venues)("m1"), CAUTIOUS)
        self.exchange = self.address("exchange", "exchange: listening on ")
        self.gateway = self.address("exchange", "TWS listening on ")
        for name in ("ada", "phone", "research"):
            self.add(name, Role.ADVISOR)
        self.add("feed", Role.PROVIDER)
        self.start("m1", "--metrics", ANY_PORT)
        install(self.directory, {"tradenet.sources": {"samples": "tests.docs.samples:Samples"}})
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("PYTHONPATH", f"{self.directory}{os.pathsep}{ROOT}")
            self.start("feed", "--source", "samples", "--source", f"fix://{self.exchange}")
        self.metrics = self.address("m1", "metrics are at http://")
        with tradenet.connect_blocking(self.home("ada")) as group:
            until(lambda: group.status(timeout=30).trading)
            until(lambda: all([group.price(symbol).ask for symbol in ("AAPL", "MSFT")]))  # noqa: C419
            group.advise(tradenet.Advice.buy(1, "AAPL", id="rebalance-17"), wait="done")
        until(self._provides)

    def address(self, name, after):
        return until(lambda: re.search(rf"{after}(127\.0\.0\.1:\d+)\D", self.log(name)))[1]

    def ports(self):
        daemons = [member.listen for member in self.members.values() if member.runs_daemon]
        return {port_of(address) for address in (*daemons, self.exchange, self.gateway, self.metrics)}

    def _provides(self):
        with (
            suppress(tradenet.data.NoProvider),
            tradenet.data.connect_blocking(home=self.home("ada")) as data,
        ):
            return data.news("AAPL")


class Terminal:
    """The commands of one page."""

    def __init__(self, desk, reader, open_ports):
        self._desk, self._reader, self._open_ports = desk, reader, open_ports
        self._variables, self._console, self._started = {}, None, []

    def run(self, command):
        if command.arguments is None:
            return self._curl([Template(word).substitute(self._variables) for word in command.words[1:]])
        arguments = list(map(self._redirected, command.arguments))
        if command.name in READY:
            return self._start(command, arguments)
        if "most" in command.context.params:
            arguments += ["--count", "1"]
        stdin = command.producer[-1] if command.producer[:1] == ["echo"] else A_STRATEGYS_OUTPUT
        output = self._reader.tradenet(*arguments, stdin=stdin + "\n")
        if command.variable:
            self._variables[command.variable] = output.strip()
        return None

    def close(self):
        for name in self._started:
            self._desk.kill(name)

    def _redirected(self, word):
        if word == "paper":
            return f"fix://{self._desk.exchange}"
        word = word.replace(DEFAULT_GATEWAY, f"ib://{self._desk.gateway}?")
        return word.replace("~/", f"{self._desk.directory}/")

    def _start(self, command, arguments):
        for option in ("listen", "tws"):
            if command.context.params.get(option) or (
                option == "listen" and option in command.context.params
            ):
                arguments += [f"--{option}", ANY_PORT]  # The last counts.
        desk, name = self._desk, f"{self._reader.folder.name}-{len(self._started)}"
        desk._spawn(name, *arguments)
        self._started.append(name)
        until(lambda: READY[command.name] in desk.log(name) or desk.processes[name].poll() is not None)
        assert desk.processes[name].poll() is None, f"{command}\n{desk.log(name)}"
        if command.name == "console":
            self._console = desk.address(name, "listening on http://")
            self._open_ports.add(port_of(self._console))

    def _curl(self, words):
        parser = argparse.ArgumentParser()
        parser.add_argument("url")
        parser.add_argument("-H", dest="headers", action="append", default=[])
        parser.add_argument("-d", dest="body")
        request = parser.parse_args(words)
        response = httpx.request(
            "POST" if request.body else "GET",
            request.url.replace(DEFAULT_CONSOLE, self._console),
            headers=[tuple(header.split(": ", 1)) for header in request.headers],
            content=request.body,
            timeout=30,
            trust_env=False,
        )
        assert response.is_success, response.text


def port_of(address):
    return int(address.rpartition(":")[2])


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    with Desk(tmp_path_factory.mktemp("docs")) as desk:
        desk.open()
        yield desk
    for path in desk.directory.glob("*.log"):
        assert "Traceback" not in path.read_text(), path.read_text()


@pytest.fixture
def terminal(desk, reader, open_ports, monkeypatch):
    open_ports.update(desk.ports())
    monkeypatch.setenv("TRADENET_HOME", str(desk.home("ada")))
    monkeypatch.setattr("tradenet.strategy.trade", trade_until_the_first_bar)
    terminal = Terminal(desk, reader, open_ports)
    yield terminal
    terminal.close()


async def trade_until_the_first_bar(strategy, *arguments, **options):
    with trio.fail_after(30), trio.CancelScope() as scope:
        strategy.on_bar = lambda context, bar: scope.cancel()
        await trade(strategy, *arguments, **options)
    assert scope.cancel_called


def run_python(snippet, desk):
    code, namespace = snippet.compile(desk.directory), {"tradenet": tradenet}

    async def with_a_group():
        with trio.fail_after(60):
            async with tradenet.connect() as group:
                await eval(code, namespace | {"group": group})

    if code.co_flags & inspect.CO_COROUTINE:
        trio.run(with_a_group)
    else:
        exec(code, namespace)


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page, Needs.LOOPBACK)], ids=name_of)
def test_page(page, desk, reader, terminal):
    reader.prepare(page)
    with tradenet.connect_blocking() as group:
        earlier = {order.id for order in group.orders()}
        for example in examples(page, Needs.LOOPBACK):
            if isinstance(example, Snippet):
                run_python(example, desk)
            else:
                terminal.run(example)
        orders = [order for order in group.orders() if order.id not in earlier]
    assert [order for order in orders if order.state in ("denied", "rejected", "unavailable")] == []


def test_the_health_page_has_the_keys_shown(desk):
    [shown] = [example for block in all_blocks("json") if "ok" in (example := json.loads(block.text))]
    real = httpx.get(f"http://{desk.metrics}/health/group", timeout=30, trust_env=False).json()
    assert (real.keys(), real["groups"][0].keys()) == (shown.keys(), shown["groups"][0].keys())


def test_an_example_reaches_only_the_ports_that_are_opened_for_it(open_ports):
    with socket.create_server(("127.0.0.1", 0)) as server, socket.socket() as client:
        with pytest.raises(pytest.fail.Exception, match="may not connect"):
            client.connect(server.getsockname())
        open_ports.add(server.getsockname()[1])
        client.connect(server.getsockname())
