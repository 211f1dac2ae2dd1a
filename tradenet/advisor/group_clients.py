"""One `GroupClient` for each of a home's groups. Each is started when first needed, and then kept warm."""

import logging
from functools import cached_property

import trio

from tradenet.advisor.group_choice import Prospect
from tradenet.advisor.group_client import ClientListener, GroupClient
from tradenet.core.group.protocol.members import TRADERS
from tradenet.errors import BadInput, Refused, TradenetError, Unreachable
from tradenet.home.joined_groups import Membership

log = logging.getLogger(__name__)


class GroupClients:
    """The clients started so far. `first` is that of the group that was chosen, or else joined first."""

    def __init__(
        self, membership: Membership, is_chosen: bool, nursery: trio.Nursery, owner: ClientListener
    ) -> None:
        self._home, self._is_chosen, self._nursery, self._owner = membership.home, is_chosen, nursery, owner
        self._joined = tuple(self._home.groups())
        self.has_one_group = len(self._joined) == 1
        self.open: dict[str, GroupClient] = {}
        self.first = self._start(membership)

    @cached_property
    def choices(self) -> tuple[str, ...]:
        """Where advice may go, in order of preference. If nowhere, the first group's Queen says why."""
        named = () if self._is_chosen or self.has_one_group else tuple(filter(self._may_advise, self._joined))
        return named or (self.first.group,)

    def to(self, group: str) -> GroupClient:
        """The client of this group, which is started if it is not yet running."""
        return self.open.get(group) or self._start(self._home.membership(group))

    def prospects(self, groups: tuple[str, ...]) -> list[Prospect]:
        return [self.open[group].prospect() if group in self.open else Prospect(group) for group in groups]

    def silence(self, groups: tuple[str, ...], timeout: float) -> TradenetError:
        """Why none of these groups has taken an advice in time."""
        clients = [self.open[group] for group in groups if group in self.open] or [self.first]
        errors = [client.silence(timeout) for client in clients]
        kind = Refused if all(isinstance(error, Refused) for error in errors) else Unreachable
        return kind("; ".join(map(str, errors)))

    def refusal(self, groups: tuple[str, ...], account: str) -> TradenetError:
        """Why each of these groups, all of which have answered, will not take an advice."""
        links = {group: self.open[group].links for group in groups}
        if refusals := [each.refusal for each in links.values() if each.refusal]:
            return Refused("; ".join(refusals))
        if len(groups) == 1:
            return BadInput(
                f"account {account} is not the one that {groups[0]} trades, {links[groups[0]].account}"
            )
        traded = ", ".join(f"{group} names {each.account or 'none'}" for group, each in links.items())
        return BadInput(f"no group names the account {account} ({traded}); choose a group, or leave it out")

    def _start(self, membership: Membership) -> GroupClient:
        client = self.open[membership.group] = GroupClient(membership, self._owner)
        self._nursery.start_soon(client.run)
        return client

    def _may_advise(self, group: str) -> bool:
        try:
            return self._home.membership(group).role in TRADERS
        except BadInput as fault:
            log.warning("no advice will go to %s: %s", group, fault)
            return False
