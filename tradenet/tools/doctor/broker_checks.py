"""The way to the broker, and the login where trying it can harm nobody."""

import sqlite3
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace

import msgspec
import trio

from tradenet.brokers.fix.credentials import variable_prefix
from tradenet.brokers.port import Broker
from tradenet.brokers.registry import open_broker, open_session
from tradenet.brokers.url import BrokerUrl, FixUrl, parse_broker_url
from tradenet.core.group.protocol.members import Directory, Role
from tradenet.core.group.protocol.storage import Published
from tradenet.core.trading.broker_messages import Connected, Disconnected, Event, Mode
from tradenet.core.trading.venues import Venue
from tradenet.errors import BadInput
from tradenet.guard.tunnel_client import GUARDED_SESSION, look
from tradenet.guard.tunnel_server import connect_gateway
from tradenet.home.membership import Membership
from tradenet.mesh.hello import is_about_versions
from tradenet.mesh.host import Mesh
from tradenet.mesh.link import LinkClosed, LinkRefused
from tradenet.tools.doctor.account_dry_run import DryRun, read_ledger
from tradenet.tools.doctor.findings import UPGRADE_THE_OLDER, Finding, misconfigured, ok, unreachable, warning
from tradenet.tools.doctor.ib_gateway_checks import as_visitor, check_gateway
from tradenet.tools.doctor.member_survey import MemberSurvey
from tradenet.tools.doctor.store_checks import is_daemon_running

LOGON_SECONDS = 15.0
LOGOUT_SECONDS = 0.05
REDIAL_SECONDS = 0.25  # For a gateway to free the client id that it was inspected with.

_SUPPLY = "Give this command and the daemon what the URL needs."
_MEND_LOGIN = "Check the broker URL, the user name and the password."
_MEND_GATEWAY = "Start the broker's gateway, or correct the address in the broker URL."


async def check_broker(
    membership: Membership, mesh: Mesh, survey: MemberSurvey, directory: Directory
) -> list[Finding]:
    url = parse_broker_url(membership.broker)
    sessions = _others_sessions(membership, directory)
    if membership.role == Role.GUARD:
        way = await _check_address(url)
        if way.level == "problem" or isinstance(url, FixUrl):
            return [way]
        return [way, *await check_gateway(as_visitor(url, sessions.values()), trades=False)]
    try:
        broker = open_broker(membership.broker, membership.state_dir)
    except BadInput as fault:
        return [misconfigured("broker", str(fault), _SUPPLY)]
    way = await (_check_guard(mesh, url.guard, survey) if url.guard else _check_address(url))
    findings = [way, *_check_layout(url, sessions)]
    if way.level == "problem":
        return findings
    obstacle = _why_not_log_on(membership, url, survey, directory)
    if obstacle is not None:
        findings.append(_hearsay(obstacle, survey))
    wants_account = obstacle is None and not survey.wants_statement
    if isinstance(url, FixUrl):
        if obstacle is None:
            findings += await (_try_account(membership, broker) if wants_account else _log_on(broker))
        return [*findings, _describe_fix_account(url)]
    if url.guard:
        live = "allowed" if url.live else "refused"
        return [*findings, ok("account", f"a live one is {live}; the doctor in the guard's home shows more")]
    findings += await check_gateway(as_visitor(url, sessions.values()) if obstacle else url, trades=True)
    if wants_account and all(each.level != "problem" for each in findings):
        await trio.sleep(REDIAL_SECONDS)
        login, *verdict = await _try_account(membership, broker)
        findings += verdict or [warning("opening", f"not checked: {login.text}", "Run this again.")]
    return findings


async def check_sessions(membership: Membership, survey: MemberSurvey, directory: Directory) -> list[Finding]:
    """The venues' own. Any Queen may be using them, so they are tried only while no daemon runs."""
    is_known = directory.find(membership.identity.credential.id) is not None
    is_free = is_known and survey.is_deserted and not is_daemon_running(membership)
    findings = []
    for config in membership.config.venues:
        if config.session is not None:
            finding = await _check_session(config.venue, config.session, membership, is_free)
            findings.append(replace(finding, check="session", text=f"{config.venue.name}: {finding.text}"))
    return findings


async def _check_session(venue: Venue, url: FixUrl, membership: Membership, is_free: bool) -> Finding:
    try:
        session = open_session(venue, url, membership.state_dir)
    except BadInput as fault:
        return misconfigured("session", str(fault), _SUPPLY)
    way = await _check_address(url)
    if way.level == "problem":
        return replace(way, remedy="Start the venue's gateway, or correct the address in its session.")
    if not is_free:
        return replace(way, text=f"{way.text}; the login is not tried, since a Queen may be using it")
    [login] = await _log_on(session)
    if login.level == "ok":
        return replace(login, text="it accepts the login")
    return replace(
        login, remedy=f"Check its session, and {variable_prefix(venue.name)}_USERNAME and _PASSWORD."
    )


async def _check_address(url: BrokerUrl) -> Finding:
    try:
        (await connect_gateway(url)).close()
    except OSError as error:
        return unreachable("broker", str(error), _MEND_GATEWAY)
    return ok("broker", f"{url.address} accepts connections")


async def _check_guard(mesh: Mesh, address: str, survey: MemberSurvey) -> Finding:
    try:
        sight = await look(mesh, address, Published())
    except LinkRefused as refusal:
        remedy = "Correct guard= in the broker URL, or invite the member that is refused anew."
        remedy = UPGRADE_THE_OLDER if is_about_versions(refusal) else remedy
        return misconfigured("guard", f"refused at {address}: {refusal}", remedy)
    except LinkClosed as error:
        return unreachable(
            "guard", f"{address}: {error}", "Start the guard, or correct guard= in the broker URL."
        )
    if sight.trouble:
        return unreachable("guard", f"{address} answers, but {sight.trouble}", _MEND_GATEWAY)
    best = survey.best
    if best is not None and best.leader_hint.leading and sight.epoch > best.leader_hint.epoch:
        text = f"it has seen epoch {sight.epoch}, and will refuse the Queen of epoch {best.leader_hint.epoch}"
        return misconfigured("guard", text, "Unless the Queen has just changed, look for a second Queen.")
    return ok("guard", f"{address} reaches its gateway; {sight.holder or 'nobody'} has the tunnel")


def _check_layout(url: BrokerUrl, sessions: dict[str, str]) -> list[Finding]:
    unlike = [
        name for name, each in sessions.items() if each and (each == GUARDED_SESSION) != bool(url.guard)
    ]
    if not unlike:
        return []
    text = f"this manager goes {'through a' if url.guard else 'past the'} guard, unlike {', '.join(unlike)}"
    return [warning("guard", text, "If they share a login or client id, give every manager the same guard=.")]


def _why_not_log_on(
    membership: Membership, url: BrokerUrl, survey: MemberSurvey, directory: Directory
) -> str | None:
    """A second logon can end a daemon's session, or keep a new Queen from hers."""
    if url.guard:
        return "only the Queen gets through the guard"
    if is_daemon_running(membership):
        return "this home's daemon uses the login, or may need it"
    if directory.find(membership.identity.credential.id) is None:
        return "this home does not know yet which logins the other managers use"
    if survey.is_deserted:
        return None
    others = _others_sessions(membership, directory).values()
    is_current = survey.best is not None and survey.addresses.keys() <= directory.members.keys()
    is_own = not {url.capabilities.session, GUARDED_SESSION, ""}.intersection(others)
    return None if is_current and is_own else "another manager may be using the login"


def _others_sessions(membership: Membership, directory: Directory) -> dict[str, str]:
    managers = directory.with_roles(Role.MANAGER)
    return {
        each.credential.name: each.broker_session
        for each in managers
        if each.credential.name != membership.name
    }


def _hearsay(obstacle: str, survey: MemberSurvey) -> Finding:
    best = survey.best
    if best is None or not best.leader_hint.leading:
        return warning("login", f"not tried, since {obstacle}", "Start the group, and run this again.")
    if any(alarm.startswith("no-broker:") for alarm in best.status.alarms):
        text = f"not tried, since {obstacle}; the Queen, {best.member.name}, is not logged on"
        return unreachable("login", text, "The alarm no-broker has the reason.")
    return ok("login", f"not tried, since {obstacle}; the Queen, {best.member.name}, is logged on")


async def _try_account(membership: Membership, broker: Broker) -> list[Finding]:
    with ExitStack() as stack:
        try:
            ledger = stack.enter_context(read_ledger(membership))
        except (sqlite3.Error, msgspec.DecodeError) as error:
            unread = warning(
                "opening", f"not checked: cannot read the journal: {error}", "Read the daemon's log."
            )
            return [*await _log_on(broker), unread]
        return await _log_on(broker, DryRun(ledger, broker))


async def _log_on(broker: Broker, dry_run: DryRun | None = None) -> list[Finding]:
    """One attempt, lest a wrong password lock the account. Only the dry run gives the adapter commands."""
    findings = [unreachable("login", f"the broker did not answer in {LOGON_SECONDS:g} s", _MEND_GATEWAY)]
    answered = trio.Event()

    def hear(events: Sequence[Event]) -> None:
        for event in events:
            if isinstance(event, Connected) and not answered.is_set():
                findings[0] = ok("login", "the broker accepts it")
                answered.set()
            elif isinstance(event, Disconnected):
                if not answered.is_set():
                    findings[0] = misconfigured("login", event.reason, _MEND_LOGIN)
                answered.set()
                broker.set_mode(Mode.OFF)
        if dry_run is not None:
            dry_run.hear(events)

    broker.set_mode(Mode.ON)
    async with trio.open_nursery() as nursery:
        nursery.start_soon(broker.run, hear)
        with trio.move_on_after(LOGON_SECONDS):
            await answered.wait()
        answered.set()
        if dry_run is not None and findings[0].level == "ok":
            findings += await dry_run.findings()
        broker.set_mode(Mode.OFF)
        nursery.cancel_scope.deadline = trio.current_time() + LOGOUT_SECONDS
    return findings


def _describe_fix_account(url: FixUrl) -> Finding:
    account = url.account or "the login's default"
    if url.target == "PAPER":
        return ok("account", f"{account}, at the paper exchange")
    return ok(
        "account", f"{account}; FIX does not show whether it is live or read-only, so take it to be live"
    )
