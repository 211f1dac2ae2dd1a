"""Parses and formats HOST:PORT, and finds the addresses at which this machine can be reached."""

import re
from ipaddress import IPv4Address, IPv4Interface, IPv6Address, IPv6Interface, ip_interface

import ifaddr

from tradenet.core.trading.values import quoted
from tradenet.errors import BadInput

MAX_ADVERTISED = 8

Interface = IPv4Interface | IPv6Interface

_ADDRESS = re.compile(r"(?:\[(?P<v6>[0-9A-Fa-f:.]+)\]|(?P<host>[^:\[\]]{1,253})):(?P<port>[0-9]{1,9})")
_LABEL = re.compile(r"(?!-)[A-Za-z0-9_-]{1,63}(?<!-)")
_NUMBER = re.compile(r"[0-9]+|0x[0-9a-f]*")


def parse_address(text: str) -> tuple[str, int]:
    """Return the host, without brackets, and the port. To a listener, port 0 means any that is free."""
    match = _ADDRESS.fullmatch(text.strip())
    if match is None:
        raise BadInput(f"address {quoted(text)} is not HOST:PORT, such as 10.0.0.5:7400 or [::1]:7400")
    port = int(match["port"])
    if port > 65535:
        raise BadInput(f"address {quoted(text)} has a port above 65535")
    try:
        return str(IPv6Address(match["v6"])) if match["v6"] else _host(match["host"].lower()), port
    except ValueError:
        raise BadInput(f"address {quoted(text)} has neither an IP address nor a host name") from None


def format_address(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def advertised(listen: str) -> tuple[str, ...]:
    """Return where others can reach a listener. `0.0.0.0` stands for all IPv4 interfaces, `[::]` for all."""
    host, port = parse_address(listen)
    if host not in ("0.0.0.0", "::"):
        return (format_address(host, port),)
    usable = [each.ip for each in interfaces() if each.version == 4 or host == "::"]
    outward = [ip for ip in usable if not ip.is_loopback and not ip.is_link_local]
    outward.sort(key=lambda ip: ip.version)
    hosts = [str(ip) for ip in outward] or ["::1" if host == "::" else "127.0.0.1"]
    return tuple(format_address(host, port) for host in dict.fromkeys(hosts))[:MAX_ADVERTISED]


def interfaces() -> list[Interface]:
    """This machine's addresses, each with its network."""
    entries = [entry for adapter in ifaddr.get_adapters() for entry in adapter.ips]
    return [
        ip_interface((each.ip if isinstance(each.ip, str) else each.ip[0], each.network_prefix))
        for each in entries
    ]


def _host(text: str) -> str:
    labels = text.removesuffix(".").split(".")
    if _NUMBER.fullmatch(labels[-1]):  # A resolver would take a mistyped 10.0.5 for 10.0.0.5.
        return str(IPv4Address(text))
    if not all(_LABEL.fullmatch(label) for label in labels):
        raise ValueError(text)
    return text
