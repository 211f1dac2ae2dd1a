"""Checks the home's certificates and keys."""

import os
from collections.abc import Iterator

from tradenet.doctor_findings import Finding, misconfigured, ok, unusable, warning
from tradenet.errors import BadInput
from tradenet.home.joined_groups import Membership
from tradenet.mesh.invitation import utc_time


def check_keys(membership: Membership) -> Iterator[Finding]:
    """Check the keys' permissions, and the group's root key if it is here.

    Reading the membership has verified its chain, and that the key belongs to it.
    """
    yield ok("certificates", f"the key and chain of {membership.role} {membership.name} are sound")
    folder = membership.home.certs_dir(membership.group)
    for path in (folder / "member.pem", folder / "authority.pem"):
        if path.exists() and path.stat().st_mode & 0o077:
            yield misconfigured("certificates", f"others can read the key {path}", "Run `chmod 600` on it.")
    if os.path.lexists(folder / "authority.pem"):
        yield _check_authority(membership)


def check_invitation(membership: Membership, wall_ms: int) -> Finding:
    """Report when the invitation expires, for a member that nothing shows to have been admitted."""
    expires_ms = membership.identity.credential.invitation_expires_ms
    unseen = f"nothing here shows that {membership.name} has reached the group, and its invitation"
    if wall_ms <= expires_ms:
        return warning(
            "invitation", f"{unseen} expires at {utc_time(expires_ms)}", "Reach the group by then."
        )
    return misconfigured(
        "invitation",
        f"{unseen} expired at {utc_time(expires_ms)}",
        "Invite it anew and join in a fresh home.",
    )


def _check_authority(membership: Membership) -> Finding:
    remedy = "Restore authority.pem from its copy; without it nobody can be invited."
    try:
        authority = membership.authority()
    except BadInput as fault:
        return unusable("certificates", fault, remedy)
    if authority.group_id != membership.identity.group_id:
        return misconfigured("certificates", "authority.pem is the key of another group", remedy)
    return ok("certificates", "this home holds the group's authority, and can invite")
