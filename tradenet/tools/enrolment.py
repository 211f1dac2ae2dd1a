"""Founding a group, inviting to it and joining it, all offline.

A membership exists once tradenet.toml names it, and that file is written last. Until then its folder holds
a marker, so that what a crash left behind can be told from a real membership whose table was deleted.
"""

import errno
import os
import random
import shutil
import socket
import time
import tomllib
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from tradenet.brokers.registry import parse_broker_url
from tradenet.brokers.url import default_url
from tradenet.core.group.protocol.members import VOTING, Member, Role, check_name
from tradenet.core.trading.limits import Limits
from tradenet.errors import BadInput
from tradenet.files.atomic_write import locked, make_directories, sync_directory, write_private
from tradenet.files.text import MAX_TOML_BYTES, read_text
from tradenet.guard.access_rule import GuardState
from tradenet.guard.state_file import write_state
from tradenet.home import config as c
from tradenet.home.arbiter_url import FILE_PARAMETERS, as_reached_from_here
from tradenet.home.joined_groups import DAEMON_ROLES, Home, Membership
from tradenet.mesh.host_port import MAX_ADVERTISED, format_address, parse_address
from tradenet.mesh.identity import Authority, Identity
from tradenet.mesh.invitation import BEGIN, MAX_ADDRESSES, MAX_INVITATION_BYTES, Invitation, Sealed
from tradenet.node.journal import create_journal, found_journal

MAX_INVITATION_MS = 365 * 86_400_000
FREE_PORTS = range(20_000, 32_000)  # Below the ports that the system hands to outgoing connections.

_FOUNDER_MS = 100 * MAX_INVITATION_MS  # The founder's invitation never leaves this process.
_UNFINISHED = "unfinished"
_chosen_ports: deque[int] = deque(maxlen=1000)  # They look free until their daemons start.


def requested_config(
    listen: str | None = None,
    advertise: Sequence[str] = (),
    broker: str | None = None,
    peers: Sequence[str] = (),
    arbiter: str = "peers",
) -> c.GroupConfig:
    """Check the options of `init` or `join`. A `listen` with port 0 gets a free port."""
    if listen is not None:
        host, port = parse_address(listen)
        listen = format_address(host, port or _free_port(host))
    return c.GroupConfig(
        listen,
        c.dialable_addresses(advertise, MAX_ADVERTISED),
        None if broker is None else _anchored_broker(broker),
        _anchored_arbiter(arbiter),
        c.dialable_addresses(peers, c.MAX_PEERS - MAX_ADDRESSES),
    )


def found(home: Home, group: str, name: str, config: c.GroupConfig, limits: Limits) -> Membership:
    """Create a group, with this home as its first manager and the holder of its root key."""
    now_ms = _now_ms()
    authority = Authority.create(group, now_ms)
    identity = authority.invite(name, Role.MANAGER, now_ms, now_ms + _FOUNDER_MS).redeem()
    membership = _membership(home, identity, config)
    with _enrolling(membership):
        write_private(home.certs_dir(group) / "authority.pem", authority.to_pem())
        found_journal(membership.state_dir, Member(identity.credential, membership.advertise), limits)
    return membership


def invite(inviter: Membership, name: str, role: Role, lasts_ms: int, may_halt: bool = False) -> Invitation:
    authority = inviter.authority()
    check_name(name)
    if name == inviter.name:
        raise BadInput(f"{name} is this home's own name; every member needs its own")
    if may_halt and role != Role.ADVISOR:
        raise BadInput("--may-halt is for an advisor; a manager always may, and no other role trades")
    if lasts_ms > MAX_INVITATION_MS:
        raise BadInput("an invitation expires after 365d at most")
    now_ms = _now_ms()
    shares_broker = role == Role.MANAGER and inviter.broker != default_url(inviter.name)
    return Invitation(
        authority.invite(name, role, now_ms, now_ms + lasts_ms, may_halt),
        tuple(dict.fromkeys([*inviter.advertise, *inviter.others()])),
        inviter.broker if shares_broker else "",
        inviter.config.arbiter if role in VOTING else "peers",
    )


def write_invitation(inviter: Membership, invitation: Invitation, path: Path, passphrase: str) -> None:
    """Encrypt an invitation, and write it.

    The name is noted first, so that no invitation exists which `revoke` has not heard of.
    """
    if os.path.lexists(path) and not _is_replaceable(path):
        raise BadInput(f"{path} exists and is not an invitation; choose another file")
    if not os.path.isdir(path.parent):
        raise BadInput(f"cannot write {path}: there is no folder {path.parent}")
    text = Sealed.of(invitation, passphrase).to_text()
    marker = inviter.invited_marker(invitation.grant.name)
    with _writing(marker):
        make_directories(marker.parent, [])
        write_private(marker, b"")
    with _writing(path):
        write_private(path, text.encode())


def read_invitation(path: Path, ask_passphrase: Callable[[], str]) -> Invitation:
    text = read_text(path, MAX_INVITATION_BYTES)
    with _about(path):
        sealed = Sealed.from_text(text)
    passphrase = ask_passphrase()
    with _about(path):
        return sealed.open(passphrase, _now_ms())


def join(home: Home, invitation: Invitation, config: c.GroupConfig, arbiter: str | None = None) -> Membership:
    """Make this home the member that the invitation names.

    The arbiter is the invitation's, not that of `config`. `arbiter` says how this machine reaches it.
    """
    identity = invitation.grant.redeem()
    own_arbiter = c.check_arbiter(invitation.arbiter)
    if arbiter is not None and identity.credential.role in VOTING:
        own_arbiter = as_reached_from_here(own_arbiter, _anchored_arbiter(arbiter))
    config = replace(
        config,
        broker=config.broker or (c.check_broker(invitation.broker) if invitation.broker else None),
        arbiter=own_arbiter,
        peers=c.dialable_addresses([*config.peers, *invitation.addresses], c.MAX_PEERS),
    )
    membership = _membership(home, identity, config)
    with _enrolling(membership):
        if membership.role in VOTING:
            create_journal(membership.state_dir, identity.credential)
        elif membership.role == Role.GUARD:
            write_state(membership.state_dir, identity.credential, GuardState())
    return membership


def _anchored_broker(url: str) -> str:
    return c.check_broker(c.with_absolute_files(url, parse_broker_url(url).adapter.file_parameters))


def _anchored_arbiter(url: str) -> str:
    return c.check_arbiter(c.with_absolute_files(c.check_arbiter(url), FILE_PARAMETERS))


def _membership(home: Home, identity: Identity, config: c.GroupConfig) -> Membership:
    name, role = identity.credential.name, identity.credential.role
    if role == Role.GUARD:
        if config.broker is None:
            raise BadInput("a guard needs --broker URL, with the gateway's address as seen from this machine")
        parse_broker_url(config.broker).gateway_to_guard()
    if role in DAEMON_ROLES and config.listen is None:
        config = replace(config, listen=format_address("127.0.0.1", _free_port("127.0.0.1")))
    broker = (config.broker or default_url(name)) if role in (Role.MANAGER, Role.GUARD) else None
    return Membership(home, identity.group, identity, replace(config, broker=broker))


@contextmanager
def _enrolling(membership: Membership) -> Iterator[None]:
    """Write a membership to its home, around a body that writes what else the member needs.

    If anything fails, nothing is left.
    """
    home, group = membership.home, membership.group
    made: list[Path] = []
    try:
        with _writing(home.path):
            make_directories(home.path, made)
            with locked(home.path):
                _clear_the_way(home, group)
                try:
                    make_directories(membership.state_dir, made)
                    write_private(membership.state_dir / _UNFINISHED, b"")
                    make_directories(home.certs_dir(group), made)
                    write_private(home.certs_dir(group) / "member.pem", membership.identity.to_pem())
                    yield
                    sync_directory(membership.state_dir)
                    _add_to_config(membership)
                finally:
                    _settle(home, group)
    except BaseException:
        for directory in reversed(made):
            with suppress(OSError):
                directory.rmdir()
        raise


def _clear_the_way(home: Home, group: str) -> None:
    for joined in home.groups():
        if joined.lower() == group.lower():  # Some file systems would give them one folder.
            raise BadInput(f"{home.path} is a member of a group {joined} already; use another --home")
    if (home.state_dir(group) / _UNFINISHED).exists():
        _settle(home, group)
    for directory in (home.certs_dir(group), home.state_dir(group)):
        if directory.is_dir() and any(directory.iterdir()):
            raise BadInput(f"{directory} is left from an earlier membership; move it or use another --home")


def _settle(home: Home, group: str) -> None:
    """Keep the group's files if the configuration names it, else remove them."""
    if group in home.groups():
        (home.state_dir(group) / _UNFINISHED).unlink()
        sync_directory(home.state_dir(group))
        return
    for directory in (home.certs_dir(group), home.state_dir(group)):
        shutil.rmtree(directory, ignore_errors=True)


def _add_to_config(membership: Membership) -> None:
    path = membership.home.config_path
    text = read_text(path, MAX_TOML_BYTES).rstrip("\n") + "\n" if path.exists() else c.PREAMBLE
    text += c.group_text(membership.group, membership.config, runs_daemon=membership.role in VOTING)
    try:
        tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        raise BadInput(f"cannot add a group to {path}; head each of its groups [group.NAME]") from None
    write_private(path.resolve(), text.encode())


def _is_replaceable(path: Path) -> bool:
    if path.is_symlink() or not path.is_file() or path.stat().st_size > MAX_INVITATION_BYTES:
        return False
    return read_text(path, MAX_INVITATION_BYTES).partition("\n")[0] == BEGIN or not path.stat().st_size


def _free_port(host: str) -> int:
    for port in random.sample(FREE_PORTS, 100):
        if port in _chosen_ports:
            continue
        try:
            with socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET) as probe:
                probe.bind((host, port))
        except OSError as error:
            if error.errno != errno.EADDRINUSE:
                raise BadInput(f"cannot listen on {host}: {error.strerror}") from None
        else:
            _chosen_ports.append(port)
            return port
    raise BadInput(f"found no free port on {host}; give one with --listen")


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except FileExistsError as error:
        raise BadInput(f"cannot write {path}: {error.filename} is not a folder") from None
    except OSError as error:
        raise BadInput(f"cannot write {path}: {error.strerror}") from None


@contextmanager
def _about(path: Path) -> Iterator[None]:
    try:
        yield
    except BadInput as fault:
        raise BadInput(f"{path}: {fault}") from None


def _now_ms() -> int:
    return time.time_ns() // 1_000_000
