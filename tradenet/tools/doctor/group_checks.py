"""Judges what the members have said: the daemon, the peers, the roster, the alarms and the releases."""

from collections.abc import Iterator
from itertools import chain

from tradenet.core.group.protocol.members import VOTING, Role
from tradenet.core.group.protocol.requests import MemberRelease
from tradenet.core.trading.release_levels import LEVEL
from tradenet.doctor_findings import UPGRADE_THE_OLDER, Finding, misconfigured, ok, unreachable, warning
from tradenet.home.joined_groups import Membership
from tradenet.tools.doctor.member_survey import MemberReply, MemberSurvey, Silence

_RUNBOOK = "See docs/runbook.md."
_ALARMS = {
    "unknown-orders": (unreachable, "Look for them at the broker, and do not advise them under new ids."),
    "foreign-orders": (warning, "If nobody traded by hand, halt and look for a second group on the account."),
    "positions-unknown": (unreachable, "Check the broker, or restart its gateway."),
    "unpriced": (misconfigured, "Subscribe to its quotes, or give it a line under [prices] in the limits."),
    "orphaned-order": (warning, "Cancel the order, unless it should open a position."),
    "unprotected": (unreachable, "Close the position, or give it another stop."),
    "halted": (warning, "Run `tradenet resume` in a manager's home when trading should go on."),
    "no-broker": (unreachable, "Check the broker or its gateway, the address and the login."),
    "no-queen": (unreachable, "Start the managers that the group waits for."),
    "no-majority": (unreachable, "Start the missing voters, or mend the network."),
    "no-backup": (warning, "Start or invite another manager."),
    "min-in-sync": (unreachable, "Start another manager, or look in its log for a slow or full disk."),
    "no-failover": (warning, "Invite a witness or a third manager."),
    "member-down": (warning, "Start it, or revoke it if it is gone for good."),
    "queen-unreachable": (unreachable, "Check the route from here to the Queen."),
    "no-arbiter": (unreachable, "Mend etcd."),
    "arbiter-lost": (misconfigured, _RUNBOOK),
    "queen-conflict": (misconfigured, "Compare `tradenet account` with the broker, then `tradenet resume`."),
    "no-promises": (warning, "Found the group with another arbiter if that is not acceptable."),
}


def check_daemon(membership: Membership, is_running: bool, survey: MemberSurvey) -> Finding:
    visit = survey.visits.get(membership.daemon_address or "")
    is_ours = isinstance(visit, MemberReply) and visit.member.id == membership.identity.credential.id
    if is_running and isinstance(visit, Silence) and visit.is_other_version:
        return misconfigured("daemon", f"it runs another release: {visit.reason}", UPGRADE_THE_OLDER)
    if is_running and isinstance(visit, Silence):
        text = f"it is running, and does not serve this home: {visit.reason}"
        return unreachable(
            "daemon", text, "Read its log; restart it if it is frozen or `listen` has changed."
        )
    if is_running and (is_ours or visit is None):
        return ok("daemon", f"it is running, on {membership.listen}")
    if visit is None or (isinstance(visit, Silence) and visit.is_vacant):
        return warning("daemon", "it is not running", "Start it with `tradenet run`.")
    text = f"{membership.listen} is taken by something else, or is not an address of this machine"
    return misconfigured("daemon", text, "Change `listen` in tradenet.toml, or stop what is there.")


def check_peers(membership: Membership, survey: MemberSurvey) -> Iterator[Finding]:
    answers, named = survey.answers, set(chain(*survey.addresses.values()))
    own = {membership.daemon_address, *membership.advertise}
    others = {address: visit for address, visit in survey.visits.items() if address not in own}
    # Of a member's several addresses, one that works is enough.
    spare = set(chain(*(each for name, each in survey.addresses.items() if name in answers)))
    for address, visit in others.items():
        if isinstance(visit, MemberReply):
            yield ok(
                "peers", f"{visit.member.role} {visit.member.name} at {address} admits {membership.name}"
            )
        elif visit.is_other_version and address not in spare:
            yield misconfigured("peers", visit.reason, UPGRADE_THE_OLDER)
        elif visit.is_refusal and (address in named or not answers):
            remedy = "Correct the address if it is another group's; else invite this member anew."
            yield misconfigured("peers", visit.reason, remedy)
        elif address not in spare:
            remedy = "Start the member there, or mend the network; if it has gone, remove it from `peers`."
            yield warning("peers", visit.reason, remedy)
    if others and not answers and not survey.has_other_version:
        verdict = warning if membership.role == Role.GUARD else unreachable  # A guard only has to be dialled.
        yield verdict("peers", "no manager or witness answers", "Start one, or add its address to `peers`.")
    elif not others and membership.daemon_address is None:
        yield misconfigured("peers", "no manager's address is known", "Add one to `peers` in tradenet.toml.")


def check_roster(survey: MemberSurvey) -> Iterator[Finding]:
    if survey.best is None:
        return
    status = survey.best.status
    if status.queen is not None:
        doing = "trading" if status.trading else "not trading"
        yield ok("queen", f"{status.queen} leads epoch {status.epoch}, and is {doing}")
    roster = f"voters: {', '.join(status.voters) or 'none'}; in sync: {', '.join(status.in_sync) or 'none'}"
    if status.can_fail_over:
        yield ok("voters", f"the group can fail over ({roster})")
    else:
        remedy = "Run three managers, or two and a witness (with etcd, two managers)."
        yield warning("voters", f"the group cannot fail over ({roster})", remedy)
    for alarm in status.alarms:
        verdict, remedy = _ALARMS.get(alarm.partition(":")[0], (warning, _RUNBOOK))
        yield verdict("alarms", alarm, remedy)
    if not status.alarms:
        yield ok("alarms", "there are none")


def check_releases(survey: MemberSurvey) -> Iterator[Finding]:
    if survey.best is None:
        return
    status, sayer = survey.best.status, survey.best.member.name
    if status.members:
        yield ok("releases", ", ".join(map(_describe, status.members)))
    deciding = [each for each in status.members if each.role in (*VOTING, Role.GUARD)]
    newest = max(LEVEL, status.level, *(each.level or 0 for each in deciding))
    behind = [each.name for each in deciding if (each.level or 0) < newest] if status.members else [sayer]
    if status.level == newest:
        yield ok("level", f"the group is at level {status.level}")
    elif behind:
        text = f"the group is at level {status.level}, and is kept from level {newest} by {', '.join(behind)}"
        text += "" if status.members else ", whose release does not list the other members"
        yield warning("level", text, "Upgrade and start them, one at a time: see docs/upgrading.md.")
    else:
        text = f"the group is at level {status.level}, though its members have all shown level {newest}"
        yield warning("level", text, "The Queen raises it once every manager, witness and guard runs.")


def _describe(member: MemberRelease) -> str:
    level = "" if member.level is None else f" (level {member.level})"
    return f"{member.name} {member.release or 'not known'}{level}"


def check_accounts(survey: MemberSurvey) -> Iterator[Finding]:
    accounts = {
        name: each.leader_hint.account for name, each in survey.answers.items() if each.leader_hint.account
    }
    if len(set(accounts.values())) > 1:
        text = "the managers name different accounts: " + ", ".join(f"{n} {a}" for n, a in accounts.items())
        yield misconfigured("account", text, "Give every manager's broker URL the same account.")
