"""Keeps a guard's state on disk. A guard that had forgotten it would let a deposed Queen back in."""

from pathlib import Path

import msgspec

from tradenet.core.group.protocol.members import Credential, MemberId
from tradenet.errors import BadInput
from tradenet.files.atomic_write import write_private
from tradenet.format_versions import Versioned, read_versioned
from tradenet.guard.access_rule import GuardState

FILE_NAME = "guard.json"
FORMAT_VERSION = 1


class _StoredState(Versioned):
    member: MemberId
    memory: GuardState


def write_state(state_dir: Path, credential: Credential, state: GuardState) -> None:
    """Store the state, and return once it is synced. Raises `OSError`."""
    write_private(
        state_dir / FILE_NAME, msgspec.json.encode(_StoredState(FORMAT_VERSION, credential.id, state))
    )


def read_state(state_dir: Path, credential: Credential) -> GuardState:
    """Read the state. Raises `BadInput` if it is missing, damaged or another member's."""
    path = state_dir / FILE_NAME
    try:
        stored = read_versioned(path, _StoredState, FORMAT_VERSION)
    except OSError as error:
        raise _lost(path, error.strerror or "it cannot be read") from None
    except msgspec.DecodeError:
        raise _lost(path, "it is damaged") from None
    if stored.member != credential.id:
        raise _lost(path, "it belongs to another member")
    return stored.memory


def _lost(path: Path, why: str) -> BadInput:
    return BadInput(
        f"cannot use {path} ({why}). A guard that has lost it has forgotten which Queens were deposed: "
        "revoke it, invite it anew and join in a fresh home"
    )
