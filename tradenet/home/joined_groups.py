"""Reading a home: the groups that it has joined, and as whom."""

import logging
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice
from pathlib import Path
from typing import Any, TypeVar

import msgspec
import platformdirs

from tradenet.brokers.url import default_url
from tradenet.core.group.protocol.members import VOTING, Role, check_name
from tradenet.core.trading.values import quoted
from tradenet.errors import BadInput
from tradenet.files.atomic_write import write_private
from tradenet.format_versions import NewerFormat, Versioned, in_file, read_versioned
from tradenet.home.config import GroupConfig, dialable_address, read_config
from tradenet.mesh.host_port import MAX_ADVERTISED, advertised, format_address, parse_address
from tradenet.mesh.identity import Authority, Identity

MAX_REMEMBERED_MEMBERS = 64
ADDRESSES_FORMAT_VERSION = 1
DAEMON_ROLES = VOTING | {Role.GUARD, Role.PROVIDER}

Key = TypeVar("Key", Identity, Authority)
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Home:
    """The folder that holds a member's configuration, keys and state."""

    path: Path

    @classmethod
    def locate(cls, path: str | os.PathLike[str] | None = None) -> "Home":
        """Return the given folder, else TRADENET_HOME, else the platform's data folder. It need not exist."""
        chosen = path or os.environ.get("TRADENET_HOME") or platformdirs.user_data_path("tradenet", False)
        return cls(Path(os.path.abspath(os.path.expanduser(chosen))))

    @property
    def config_path(self) -> Path:
        return self.path / "tradenet.toml"

    @property
    def outbox_path(self) -> Path:
        """The outbox, which all groups share, so that two commands cannot send one id to two of them."""
        return self.path / "outbox.db"

    def certs_dir(self, group: str) -> Path:
        return self.path / "certs" / group

    def state_dir(self, group: str) -> Path:
        return self.path / "groups" / group

    def groups(self) -> dict[str, GroupConfig]:
        """Read the groups that it has joined, in order of preference."""
        return read_config(self.config_path) if os.path.lexists(self.config_path) else {}

    def choose(self, group: str | None = None) -> tuple[str, GroupConfig]:
        """Return the named group and its configuration, or by default the first."""
        groups = self.groups()
        if not groups:
            raise BadInput(f"{self.path} has joined no group; run `tradenet init` or `tradenet join`")
        group = next(iter(groups)) if group is None else group
        if group not in groups:
            raise BadInput(f"{self.path} has not joined the group {quoted(group)}, only {', '.join(groups)}")
        return group, groups[group]

    def membership(self, group: str | None = None) -> "Membership":
        group, config = self.choose(group)
        identity = _read_key(self.certs_dir(group) / "member.pem", Identity.from_pem)
        if identity.group != group:
            raise BadInput(f"{self.certs_dir(group)} holds a key of the group {identity.group}")
        if identity.credential.role in DAEMON_ROLES and config.listen is None:
            raise BadInput(f"{self.config_path}: group.{group}.listen is missing")
        if identity.credential.role == Role.GUARD and config.broker is None:
            raise BadInput(f"{self.config_path}: group.{group}.broker is missing")
        return Membership(self, group, identity, config)


class _Remembered(Versioned):
    """The contents of addresses.json."""

    members: dict[str, tuple[str, ...]]


@dataclass(frozen=True)
class Membership:
    """A home's place in one group: its identity and its configuration there."""

    home: Home
    group: str
    identity: Identity
    config: GroupConfig

    @property
    def name(self) -> str:
        return self.identity.credential.name

    @property
    def role(self) -> Role:
        return self.identity.credential.role

    @property
    def runs_daemon(self) -> bool:
        return self.role in DAEMON_ROLES

    @property
    def listen(self) -> str | None:
        """Where the daemon listens. Never None for a member that runs one."""
        return self.config.listen

    @cached_property
    def advertise(self) -> tuple[str, ...]:
        return self.config.advertise or (advertised(self.listen) if self.listen else ())

    @property
    def broker(self) -> str:
        return self.config.broker or default_url(self.name)

    @property
    def settings(self) -> dict[str, Any]:
        """The group's settings, as written. The daemon validates them."""
        return self.config.settings

    @property
    def state_dir(self) -> Path:
        return self.home.state_dir(self.group)

    @property
    def daemon_address(self) -> str | None:
        """Where a command in this home finds the home's own daemon."""
        if self.listen is None or self.role not in VOTING:
            return None
        host, port = parse_address(self.listen)
        return format_address({"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host), port)

    @property
    def has_reached_group(self) -> bool:
        """Whether the group has ever answered.

        Only a member that has been let in is told the managers' addresses.
        """
        return bool(self._remembered())

    def peers(self) -> list[str]:
        """Every address at which a member may be listening, the home's own daemon first."""
        own = [self.daemon_address] if self.daemon_address else []
        return list(dict.fromkeys([*own, *self.others()]))

    def others(self) -> list[str]:
        """Return the remembered and the configured addresses of the other members."""
        remembered = (addresses for name, addresses in self._remembered().items() if name != self.name)
        return list(dict.fromkeys(chain(*remembered, self.config.peers)))

    def remember(self, addresses: Mapping[str, Sequence[str]]) -> None:
        """Store the members' addresses. This waits for the disk, if anything has changed.

        It takes no lock. If two commands write at once, the next call restores whatever the loser knew.
        """
        known = self._remembered()
        members = {name: usable for name, given in addresses.items() if (usable := dialable(given))}
        members |= {name: old for name, old in known.items() if name not in members}
        members = dict(islice(members.items(), MAX_REMEMBERED_MEMBERS))
        if members == known:
            return
        path = self.state_dir / "addresses.json"
        try:
            write_private(path, msgspec.json.encode(_Remembered(ADDRESSES_FORMAT_VERSION, members)))
        except OSError as error:
            log.warning("cannot remember the managers' addresses in %s: %s", path, error.strerror)

    def authority(self) -> Authority:
        path = self.home.certs_dir(self.group) / "authority.pem"
        if not os.path.lexists(path):
            raise BadInput(
                f"only a home with {path.name} can invite: "
                f"use the one that ran `tradenet init {self.group}`, or copy its key to {path}"
            )
        return _read_key(path, Authority.from_pem)

    def invited_marker(self, name: str) -> Path:
        """Return the path of the empty file which records that `name` was invited."""
        check_name(name)
        return self.state_dir / "invited" / name

    def has_invited(self, name: str) -> bool:
        return os.path.lexists(self.invited_marker(name))

    def invited_names(self) -> list[str]:
        try:
            return os.listdir(self.state_dir / "invited")
        except OSError:
            return []

    def _remembered(self) -> dict[str, tuple[str, ...]]:
        """Read the stored addresses.

        A file that is missing or damaged is an empty one: the group will say it all again.
        """
        path = self.state_dir / "addresses.json"
        try:
            remembered = read_versioned(path, _Remembered, ADDRESSES_FORMAT_VERSION)
        except (OSError, msgspec.DecodeError):
            return {}
        return {name: dialable(addresses) for name, addresses in remembered.members.items()}


def dialable(addresses: Sequence[str]) -> tuple[str, ...]:
    """Return those of another member's addresses that can be dialled."""
    usable = []
    for address in addresses[:MAX_ADVERTISED]:
        with suppress(BadInput):
            usable.append(dialable_address(address))
    return tuple(usable)


def _read_key(path: Path, parse: Callable[[bytes], Key]) -> Key:
    try:
        if path.stat().st_mode & 0o077:
            log.warning("others can read the key %s; run chmod 600 on it", path)
        return parse(path.read_bytes())
    except OSError as error:
        raise BadInput(f"cannot read {path}: {error.strerror}") from None
    except NewerFormat as fault:
        raise in_file(path, fault) from None
    except BadInput as fault:
        raise BadInput(f"{path} is {fault}") from None
