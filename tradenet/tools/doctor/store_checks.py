"""Checks the journal, a guard's memory and the outbox. Each is only read."""

import fcntl
import os
import sqlite3
from collections.abc import Iterator
from pathlib import Path

import msgspec

from tradenet.advisor import outbox
from tradenet.core.group.protocol.members import VOTING, Directory, Role
from tradenet.core.group.protocol.storage import Published
from tradenet.doctor_findings import Finding, misconfigured, ok, too_new
from tradenet.errors import BadInput
from tradenet.files.database import read_database
from tradenet.format_versions import NewerFormat
from tradenet.guard.state_file import read_state
from tradenet.home.arbiter_url import EtcdUrl, parse_arbiter
from tradenet.home.joined_groups import Membership
from tradenet.node import journal

_REPLACE = "Revoke this member, invite it anew and join in a fresh home; never restore an old copy."


def is_daemon_running(membership: Membership) -> bool:
    """Whether a daemon holds this membership's lock, as a frozen one does too."""
    try:
        descriptor = os.open(membership.state_dir, os.O_RDONLY)
    except OSError:
        return False
    try:
        fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    finally:
        os.close(descriptor)
    return False


def check_state(membership: Membership, is_running: bool) -> tuple[list[Finding], Directory]:
    """Check the journal or the guard's memory. Also return the members that this home knows of."""
    if membership.role in VOTING:
        return _check_journal(membership, is_running)
    if membership.role != Role.GUARD:
        return [], Directory()
    try:
        memory = read_state(membership.state_dir, membership.identity.credential)
    except BadInput as fault:
        return [misconfigured("guard", str(fault), "Do not start it from an old copy.")], Directory()
    epoch, _ = memory.reign
    seen = f"the highest epoch that it has seen is {epoch}" if epoch >= 0 else "no Queen has come yet"
    return [ok("guard", f"its memory is sound; {seen}")], memory.published.directory


def check_outbox(path: Path) -> Iterator[Finding]:
    if not os.path.lexists(path):
        return
    try:
        with read_database(path, outbox.FORMAT_VERSION) as connection:
            _check_pages(connection)
    except NewerFormat as fault:
        yield too_new(fault)
    except sqlite3.Error as error:
        remedy = "Move it aside. From then on, repeat an earlier id only with --group."
        yield misconfigured("outbox", f"cannot use {path}: {error}", remedy)
    else:
        yield ok("outbox", f"{path} is sound")


def _check_journal(membership: Membership, is_running: bool) -> tuple[list[Finding], Directory]:
    path = membership.state_dir / journal.FILE_NAME
    try:
        with read_database(path, journal.FORMAT_VERSION) as connection:
            if not is_running:  # A long read would keep a daemon from recycling its log.
                _check_pages(connection)
            meta = dict(connection.execute("SELECT key, value FROM meta"))
        owner, bound = (
            msgspec.msgpack.decode(meta[key]) if key in meta else "" for key in ("member", "arbiter")
        )
        published = msgspec.msgpack.decode(meta["published"], type=Published) if "published" in meta else None
    except NewerFormat as fault:
        return [too_new(fault)], Directory()
    except (sqlite3.Error, msgspec.DecodeError) as error:
        return [misconfigured("journal", f"cannot use {path}: {error}", _REPLACE)], Directory()
    if owner != membership.identity.credential.id:
        return [misconfigured("journal", f"{path} belongs to another member", _REPLACE)], Directory()
    findings = [ok("journal", f"{path} is {'in use by the daemon' if is_running else 'sound'}")]
    arbiter = parse_arbiter(membership.config.arbiter)
    if bound and bound != (wanted := "etcd" if isinstance(arbiter, EtcdUrl) else arbiter):
        text = f"the group's arbiter is {bound}, and tradenet.toml says {wanted}"
        findings.append(misconfigured("configuration", text, "Change it back."))
    return findings, (published or Published()).directory


def _check_pages(connection: sqlite3.Connection) -> None:
    [(verdict,)] = connection.execute("PRAGMA quick_check(1)")
    if verdict != "ok":
        raise sqlite3.DatabaseError(verdict)
