"""A member's home: its configuration, its keys, and the readers of its files.

tradenet.toml               the groups that it has joined, in order
certs/GROUP/member.pem      its key and chain
certs/GROUP/authority.pem   the group's root key, made by `init`; a home that has it can invite
groups/GROUP/               the journal or a guard's memory, remembered addresses, and the names invited
outbox.db                   which group each advice went to
"""

from tradenet.home.joined_groups import Home, Membership

__all__ = ["Home", "Membership"]
