from types import SimpleNamespace

import ifaddr
import pytest

from tradenet.errors import BadInput
from tradenet.mesh.host_port import MAX_ADVERTISED, advertised, format_address, parse_address


@pytest.mark.parametrize(
    ("text", "parsed"),
    [
        ("10.0.0.5:7400", ("10.0.0.5", 7400)),
        (" Desk-1.Example.org:65535 ", ("desk-1.example.org", 65535)),
        ("localhost:0", ("localhost", 0)),
        ("[0:0::1]:80", ("::1", 80)),
        ("[::]:80", ("::", 80)),
    ],
)
def test_an_address_is_parsed_and_written_back(text, parsed):
    assert parse_address(text) == parsed
    assert parse_address(format_address(*parsed)) == parsed


@pytest.mark.parametrize(
    "text",
    [
        *("", "host", ":80", "host:", "host:-1", "host:65536", "host:٨٠", "::1:80", "[::1]", "[1.2.3.4]:80"),
        *("10.0.5:80", "256.0.0.1:80", "0x7f:80", "a b:80", "a..b:80", "-a:80", "a\n:80", "tcp://a:80"),
        "a" * 64 + ":80",
    ],
)
def test_anything_else_is_bad_input_on_one_line(text):
    with pytest.raises(BadInput, match=r"\Aaddress [^\n]*\Z"):
        parse_address(text)


def interfaces(monkeypatch, *hosts):
    ips = [SimpleNamespace(ip=(host, 0, 0) if ":" in host else host, network_prefix=24) for host in hosts]
    monkeypatch.setattr(ifaddr, "get_adapters", lambda: [SimpleNamespace(ips=ips)])


def test_a_wildcard_is_advertised_as_the_addresses_that_others_can_use(monkeypatch):
    interfaces(monkeypatch, "127.0.0.1", "::1", "fe80::1", "fd00::2", "169.254.1.1", "10.0.0.5")
    assert advertised("0.0.0.0:7") == ("10.0.0.5:7",)
    assert advertised("[::]:7") == ("10.0.0.5:7", "[fd00::2]:7")
    assert advertised("localhost:7") == ("localhost:7",)


def test_a_machine_with_no_network_advertises_loopback(monkeypatch):
    interfaces(monkeypatch, "127.0.0.1")
    assert advertised("0.0.0.0:7") == ("127.0.0.1:7",)


def test_many_interfaces_are_cut_to_the_bound(monkeypatch):
    interfaces(monkeypatch, *(f"10.0.{number}.1" for number in range(30)))
    assert len(advertised("0.0.0.0:7")) == MAX_ADVERTISED
