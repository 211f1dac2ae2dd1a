"""Runs the command in this process, which is much quicker than starting another."""

import sys
import threading
from concurrent.futures import Future

import pytest
import trio

from tests.advisor.fake_queen import fake_group, order_for
from tradenet import State
from tradenet.cli.main import main
from tradenet.core.group.protocol import requests as q


@pytest.fixture
def tradenet(tmp_path, monkeypatch, capfd):
    """Returns the exit status, stdout and stderr."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TRADENET_HOME", "alice")
    monkeypatch.setenv("TRADENET_PASSPHRASE", "secret")

    def run(command):
        monkeypatch.setattr(sys, "argv", ["tradenet", *command.split()])
        with pytest.raises(SystemExit) as exit:
            main()
        return exit.value.code, *capfd.readouterr()

    return run


@pytest.fixture
def queen(tmp_path):
    """She runs in a thread, since the command wants the main one for its signals."""
    started, stop = Future(), threading.Event()

    async def serve():
        async with fake_group(tmp_path) as (queen, _):
            queen.announce(1, True, account="U1")
            queen.script = by_symbol
            started.set_result(queen)
            await trio.to_thread.run_sync(stop.wait)

    thread = threading.Thread(target=trio.run, args=(serve,))
    thread.start()
    try:
        yield started.result(timeout=60)
    finally:
        stop.set()
        thread.join()


def by_symbol(request):
    """An order for the symbol DENIED is denied, and so on. Any other is never answered."""
    state = State.__members__.get(request.advice.symbol)
    return [q.Updates([order_for(request.advice, state)])] if state else []
