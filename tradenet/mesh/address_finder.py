"""Collects the addresses at which members may be. They are only hints: certificates say who answered."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import islice

import trio

from tradenet.core.group.protocol.members import VOTING
from tradenet.mesh.lan_discovery import Lan
from tradenet.mesh.member_records import KnownMember
from tradenet.mesh.service import Service

MAX_ADDRESSES = 256


class Finder:
    """Combines the configured addresses, the journal's, the members' own records and the LAN's."""

    def __init__(self, seeds: Iterable[str] = (), lan: Lan | None = None) -> None:
        """Start from `seeds`, which are addresses of managers or witnesses. Whoever made `lan` runs it."""
        self.changed = trio.lowlevel.ParkingLot()
        self._seeds, self._lan = list(seeds), lan
        self._told: Mapping[str, Sequence[str]] = {}

    def tell(self, addresses: Mapping[str, Sequence[str]]) -> None:
        """Replace the addresses of the managers and witnesses, by name, with what the journal says now."""
        if addresses != self._told:
            self._told = addresses
            self.changed.unpark_all()

    def seek(self) -> None:
        """Ask the LAN, because somebody is at none of the known addresses."""
        if self._lan is not None:
            self._lan.seek()

    def addresses(self, service: Service, records: Iterable[KnownMember] = ()) -> dict[str, str]:
        """Return where to dial for a service, each with the name of the member said to be there, or ""."""
        owners: dict[str, str] = {}
        if service.listeners >= VOTING:
            owners |= dict.fromkeys(self._seeds, "")
            for name, addresses in self._told.items():
                owners |= dict.fromkeys(addresses, name)
        for entry in records:
            owners |= dict.fromkeys(entry.record.addresses, entry.member.name)
        return dict(islice(owners.items(), MAX_ADDRESSES))

    def rumours(self, service: Service) -> list[str]:
        """Return the addresses heard on the LAN, which any stranger there may have made up."""
        return self._lan.hints if self._lan is not None and service.listeners >= VOTING else []
