"""Who gets the tunnel. Managers are trusted to show only rosters that have been decided."""

from msgspec import Struct
from msgspec.structs import replace

from tradenet.core.group.protocol.members import Credential, MemberId, name_of
from tradenet.core.group.protocol.roster import NO_ROSTER, Roster
from tradenet.core.group.protocol.storage import Published


class GuardState(Struct, frozen=True):
    """All that a guard knows of its group. Neither part ever goes back."""

    reign: tuple[int, MemberId] = NO_ROSTER.reign
    published: Published = Published()

    def objection(self, caller: Credential, wall_ms: int) -> str | None:
        """Why this manager is not listened to at all."""
        return self.published.directory.objection(caller, wall_ms, may_be_stale=True)

    def refusal(self, caller: Credential, roster: Roster) -> str | None:
        """Why this manager gets no tunnel. The Queen of the highest reign may have one again and again."""
        if self.published.directory.has_revoked(caller):
            return f"{caller.name} has been revoked"
        if roster.queen != caller.id:
            return f"{caller.name} is not the Queen of epoch {roster.epoch}"
        if roster.reign < self.reign:
            epoch, queen = self.reign
            return f"epoch {roster.epoch} is over: {name_of(queen)} has come as the Queen of epoch {epoch}"
        return None

    def granting(self, roster: Roster) -> "GuardState":
        return replace(self, reign=max(self.reign, roster.reign))

    def learning(self, published: Published) -> "GuardState":
        """An older release may have stored this very version without its level."""
        is_newer = (published.version, published.level) > (self.published.version, self.published.level)
        return replace(self, published=published) if is_newer else self
