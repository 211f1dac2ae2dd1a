"""Where mDNS would be used, and what is believed. Nothing here sends a packet: tests/netns does that."""

from ipaddress import ip_interface
from types import SimpleNamespace

import pytest
import trio
import trio.testing
import zeroconf

from tests.mesh.group import QUEEN
from tradenet.mesh import lan_discovery

MACHINE = ["127.0.0.1/8", "::1/128", "fe80::1/64", "10.0.0.5/24", "10.1.0.5/24", "fd00::5/64"]


@pytest.fixture
def opened(monkeypatch):
    hosts = []

    def refuse(chosen):
        hosts.extend(str(interface.ip) for interface in chosen)
        raise OSError("no multicast here")

    monkeypatch.setattr(lan_discovery, "interfaces", lambda: list(map(ip_interface, MACHINE)))
    monkeypatch.setattr(lan_discovery, "_open", refuse)
    return hosts


@pytest.mark.parametrize(
    ("listen", "peer", "mdns", "hosts"),
    [
        ("127.0.0.1:1", "10.0.0.9:1", None, ""),
        ("localhost:1", "10.0.0.9:1", None, ""),
        ("10.0.0.5:1", "10.1.0.9:1", None, "10.0.0.5"),
        ("10.0.0.5:1", "10.1.0.9:1", True, "10.0.0.5"),
        ("10.0.0.5:1", "10.1.0.9:1", False, ""),
        ("0.0.0.0:1", "10.1.0.9:1", None, "10.0.0.5 10.1.0.5"),
        ("[::]:1", "10.1.0.9:1", None, "10.0.0.5 10.1.0.5 fd00::5"),
        (None, "127.0.0.1:1", None, ""),
        (None, "10.1.0.9:1", None, "10.1.0.5"),
        (None, "[fd00::9]:1", None, "fd00::5"),
        (None, "10.9.9.9:1", None, ""),
        (None, "127.0.0.1:1", True, "10.0.0.5 10.1.0.5 fd00::5"),
    ],
)
async def test_mdns_is_used_only_where_the_user_has_named_an_address(opened, listen, peer, mdns, hosts):
    await lan_discovery.Lan(QUEEN, listen, [peer], mdns).announce_and_seek()
    assert opened == hosts.split()


async def test_a_command_opens_nothing_until_somebody_is_missing(opened):
    network = lan_discovery.Lan(QUEEN, None, ["10.0.0.9:1"], None)
    async with trio.open_nursery() as nursery:
        nursery.start_soon(network.seek_only)
        await trio.testing.wait_all_tasks_blocked(0.05)
        assert opened == []
        network.seek()
    assert opened == ["10.0.0.5"]


def test_only_answers_for_this_group_and_this_network_become_hints():
    cache, ours = zeroconf.DNSCache(), lan_discovery._tag(QUEEN.group_id)
    for label, host, port in [
        (f"{ours}-near", "10.0.0.9", 7400),
        (f"{ours}-far", "10.9.9.9", 7400),
        (f"{ours}-loopback", "127.0.0.1", 7400),
        (f"{ours}-portless", "10.0.0.8", 0),
        ("another-group", "10.0.0.7", 7400),
    ]:
        name = f"{label}.{lan_discovery.SERVICE_TYPE}"
        info = zeroconf.ServiceInfo(
            lan_discovery.SERVICE_TYPE, name, port, server=f"{label}.local.", parsed_addresses=[host]
        )
        cache.async_add_records([info.dns_pointer(), info.dns_service(), *info.dns_addresses()])
    answers = lan_discovery.Lan(QUEEN, None, [], None)._answers(
        SimpleNamespace(cache=cache), [ip_interface("10.0.0.5/24")]
    )
    assert list(answers) == ["10.0.0.9:7400"]
