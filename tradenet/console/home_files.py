"""What the console keeps in a home, for itself and for the commands that run beside it."""

from pathlib import Path

from tradenet.console.credentials import Keyring
from tradenet.console.json_store import Store
from tradenet.core.group.protocol.members import Role
from tradenet.errors import BadInput
from tradenet.home.joined_groups import Home


class Folder:
    """The console's directory in a home, with its credentials and the origin at which it last ran."""

    def __init__(self, home: Path | None, group: str | None) -> None:
        self.membership = member = Home.locate(home).membership(group)
        if member.role not in (Role.ADVISOR, Role.MANAGER):
            raise BadInput(f"a console needs an advisor or a manager, and {member.name} is a {member.role}")
        self.directory = member.state_dir / "console"
        self.keyring = Keyring(self.directory)
        self._origins = Store(self.directory / "origin.json", list[str])

    def note_origin(self, origin: str) -> None:
        with self._origins.edit() as origins:
            origins[:] = [origin]

    def origin(self) -> str:
        """Where the console was last served."""
        for origin in self._origins.read():
            return origin
        raise BadInput("the console has never run in this home; start `tradenet console` first")
