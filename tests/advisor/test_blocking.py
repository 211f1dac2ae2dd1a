import asyncio
import inspect

import pytest
import trio

import tradenet
from tests.advisor.fake_queen import fake_group, order_for
from tradenet import Advice, BadInput, Refused, State
from tradenet.core.group.protocol import requests as q


def test_the_twin_has_every_method_with_the_same_parameters():
    for name, method in inspect.getmembers(tradenet.Group, inspect.isfunction):
        if not name.startswith("_"):
            expected = [each for each in inspect.signature(method).parameters if each != "on_answer"]
            assert list(inspect.signature(getattr(tradenet.BlockingGroup, name)).parameters) == expected


def test_a_home_without_a_group_is_refused_at_once(tmp_path):
    with pytest.raises(BadInput, match="has joined no group"):
        tradenet.connect_blocking(tmp_path)


async def test_it_works_inside_an_asyncio_program(tmp_path):
    def script(request):
        if isinstance(request, q.Advise):
            return [q.Updates([order_for(request.advice, State.FILLED)])]
        return [q.Done(request.call) if isinstance(request, q.Watch) else q.Refusal(request.call, "no")]

    async def program():
        with tradenet.connect_blocking(tmp_path / "alice") as group:
            with group.watch() as changes:
                assert group.advise(Advice.buy(1, "AAPL")) == next(changes)
            futures = group.submit(Advice.sell(size, "AAPL") for size in (1, 2))
            orders = await asyncio.gather(*map(asyncio.wrap_future, futures))
            assert [order.filled for order in orders] == [1, 2]
            with pytest.raises(Refused):
                group.halt()
            [last] = group.submit([Advice.buy(3, "AAPL")])
        assert last.result(timeout=0).state == State.FILLED
        with pytest.raises(BadInput, match="closed"):
            group.status()
        group.close()

    async with fake_group(tmp_path) as (queen, _):
        queen.script = script
        await trio.to_thread.run_sync(asyncio.run, program())


async def test_an_exception_in_the_block_leaves_unanswered_advice_unknown(tmp_path):
    futures = []

    def program():
        with pytest.raises(ZeroDivisionError), tradenet.connect_blocking(tmp_path / "alice") as group:
            futures.extend(group.submit([Advice.buy(1, "AAPL")], timeout=600))
            raise ZeroDivisionError

    async with fake_group(tmp_path):
        await trio.to_thread.run_sync(program)
    assert futures[0].result(timeout=0).state == State.UNKNOWN
