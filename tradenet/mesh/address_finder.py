"""Where the members may be. All of it is hints: the certificates say who has answered."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import islice

import trio

from tradenet.core.group.protocol.members import VOTING
from tradenet.mesh.lan_discovery import Lan
from tradenet.mesh.member_records import KnownMember
from tradenet.mesh.service import Service

MAX_ADDRESSES = 256


class Finder:
    def __init__(self, seeds: Iterable[str] = (), lan: Lan | None = None) -> None:
        """`seeds` are addresses of managers or witnesses. Whoever made `lan` runs it."""
        self.changed = trio.lowlevel.ParkingLot()
        self._seeds, self._lan = list(seeds), lan
        self._told: Mapping[str, Sequence[str]] = {}

    def tell(self, addresses: Mapping[str, Sequence[str]]) -> None:
        """What the journal says of managers and witnesses, by name. It replaces what was told before."""
        if addresses != self._told:
            self._told = addresses
            self.changed.unpark_all()

    def seek(self) -> None:
        """Somebody is at none of the addresses."""
        if self._lan is not None:
            self._lan.seek()

    def addresses(self, service: Service, records: Iterable[KnownMember] = ()) -> dict[str, str]:
        """Where to dial, each with the name of the member said to be there, or an empty one."""
        owners: dict[str, str] = {}
        if service.listeners >= VOTING:
            owners |= dict.fromkeys(self._seeds, "")
            for name, addresses in self._told.items():
                owners |= dict.fromkeys(addresses, name)
        for entry in records:
            owners |= dict.fromkeys(entry.record.addresses, entry.member.name)
        return dict(islice(owners.items(), MAX_ADDRESSES))

    def rumours(self, service: Service) -> list[str]:
        """Further addresses, which any stranger on the LAN may have made up."""
        return self._lan.hints if self._lan is not None and service.listeners >= VOTING else []
