"""Finds the files that a newer release has written. Only the format of each is read."""

import sqlite3
from collections.abc import Iterator
from pathlib import Path

import msgspec

from tradenet.brokers.registry import built_in, parse_broker_url
from tradenet.console import json_store as console
from tradenet.data import member_directory
from tradenet.doctor_findings import Finding, too_new
from tradenet.files.database import read_database
from tradenet.format_versions import NewerFormat, Versioned, read_versioned
from tradenet.guard import state_file as guard
from tradenet.home.config import GroupConfig
from tradenet.home.joined_groups import ADDRESSES_FORMAT_VERSION
from tradenet.node import journal
from tradenet.strategy import saved_orders

_NEWEST = {
    journal.FILE_NAME: journal.FORMAT_VERSION,
    guard.FILE_NAME: guard.FORMAT_VERSION,
    member_directory.FILE_NAME: member_directory.FORMAT_VERSION,
    "addresses.json": ADDRESSES_FORMAT_VERSION,
    "strategies/*.db": saved_orders.FORMAT_VERSION,
    "console/*.json": console.FORMAT_VERSION,
}


def check_formats(state_dir: Path, config: GroupConfig) -> Iterator[Finding]:
    for pattern, newest in (_NEWEST | _adapters_formats(config)).items():
        for path in sorted(state_dir.glob(pattern)):
            try:
                _read_format(path, newest)
            except NewerFormat as fault:
                yield too_new(fault)
            except (OSError, sqlite3.Error, msgspec.DecodeError):
                continue  # Damaged, or locked by a strategy that is running: neither is a matter of format.


def _adapters_formats(config: GroupConfig) -> dict[str, int]:
    """Return the formats of the files of our own adapters, and of any other that this home uses."""
    in_use = [parse_broker_url(config.broker)] if config.broker else []
    in_use += [venue.session for venue in config.venues if venue.session]
    declared = [each.state_formats() for each in built_in().values()] + [
        each.state_formats() for each in in_use
    ]
    return {
        f"{folder}{pattern}": newest
        for formats in declared
        for pattern, newest in formats.items()
        for folder in ("", "venues/*/")
    }


def _read_format(path: Path, newest: int) -> None:
    if path.suffix == ".json":
        read_versioned(path, Versioned, newest)
    else:
        with read_database(path, newest, patience_seconds=0):
            pass
