import json
import subprocess
import sys

import pytest
import trio

from tests.brokers.minimal_broker import MinimalBroker
from tradenet import Refused
from tradenet.core.group.protocol.members import Role
from tradenet.tools.demo.failover_demo import wait_for_status


async def first_line(stream):
    line = b""
    with trio.fail_after(60):
        while not line.endswith(b"\n"):
            line += await stream.receive_some(1) or b"(the end)\n"
    return line.decode()


async def test_a_revoked_subscriber_is_cut_off_and_a_witness_alone_passes_recommendations_on(rig, nursery):
    with MinimalBroker() as broker:
        rig.form(broker.url, managers=2, witnesses=1)
        for name in ("bob", "eve"):
            rig.add(name, Role.ADVISOR)
        async with rig.connect("m1") as operator, rig.connect("eve") as eve:
            await wait_for_status(eve, lambda now: now.trading and now.can_fail_over)  # The Queen knows her.
            async with eve.recommendations() as news:
                await operator.revoke("eve")
                with pytest.raises(Refused, match="eve has been revoked"), trio.fail_after(30):
                    await anext(news)
        for name in ("m1", "m2"):
            rig.kill(name)

        command = [sys.executable, "-m", "tradenet", "recommendations", "--symbol", "AAPL", "--json"]
        listener = await nursery.start(
            lambda task_status: trio.run_process(
                [*command, "--home", rig.home("ada")],
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                task_status=task_status,
            )
        )
        assert "listening to demo" in await first_line(listener.stderr)
        arguments = ("bob", "recommend", "buy", "aapl", "--quantity", 5, "--note", "[b]\x1b[2J")
        done = await trio.to_thread.run_sync(rig.run, *arguments)
        assert (done.returncode, done.stdout) == (0, "bob recommends buy 5 AAPL: [b] [2J\n")
        assert json.loads(await first_line(listener.stdout)) | {"id": ""} == {
            "id": "",
            "group": "demo",
            "sender": "bob",
            "symbol": "AAPL",
            "side": "buy",
            "quantity": "5",
            "limit": None,
            "note": "[b]\x1b[2J",
        }
        assert broker.arrivals == []
