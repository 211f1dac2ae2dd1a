"""The rule for who gets the tunnel. Managers are trusted to show only rosters that have been decided."""

from msgspec import Struct
from msgspec.structs import replace

from tradenet.core.group.protocol.members import Credential, MemberId, name_of
from tradenet.core.group.protocol.roster import NO_ROSTER, Roster
from tradenet.core.group.protocol.storage import Published


class GuardState(Struct, frozen=True):
    """All that a guard knows of its group: the latest reign and the directory. Neither ever goes back."""

    reign: tuple[int, MemberId] = NO_ROSTER.reign
    published: Published = Published()

    def objection(self, caller: Credential, wall_ms: int) -> str | None:
        """Return why this manager may not connect at all, or None if it may."""
        return self.published.directory.objection(caller, wall_ms, may_be_stale=True)

    def refusal(self, caller: Credential, roster: Roster) -> str | None:
        """Return why this manager gets no tunnel, or None if it gets one.

        The Queen of the highest reign may have one again and again.
        """
        if self.published.directory.has_revoked(caller):
            return f"{caller.name} has been revoked"
        if roster.queen != caller.id:
            return f"{caller.name} is not the Queen of epoch {roster.epoch}"
        if roster.reign < self.reign:
            epoch, queen = self.reign
            return f"epoch {roster.epoch} is over: {name_of(queen)} has come as the Queen of epoch {epoch}"
        return None

    def granting(self, roster: Roster) -> "GuardState":
        """Return the state after a tunnel is granted to this roster's Queen."""
        return replace(self, reign=max(self.reign, roster.reign))

    def learning(self, published: Published) -> "GuardState":
        """Return the state with `published`, if that is newer.

        The level is compared too, because an older release may have stored this very version without it.
        """
        is_newer = (published.version, published.level) > (self.published.version, self.published.level)
        return replace(self, published=published) if is_newer else self
