"""Checks the way to the broker, and the login where trying it can harm nobody."""

import sqlite3
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace

import msgspec
import trio

from tradenet.brokers.configured_broker import ConfiguredBroker
from tradenet.brokers.credentials import variable_prefix
from tradenet.brokers.port import Broker
from tradenet.brokers.registry import parse_broker_url
from tradenet.brokers.url import GatewayUrl
from tradenet.core.group.protocol.members import Directory, Role
from tradenet.core.group.protocol.storage import Published
from tradenet.core.trading.broker_messages import Connected, Disconnected, Event, Mode, Probed
from tradenet.core.trading.venues import Venue
from tradenet.doctor_findings import UPGRADE_THE_OLDER, Finding, misconfigured, ok, unreachable, warning
from tradenet.errors import BadInput
from tradenet.guard.tunnel_client import GUARDED_SESSION, look
from tradenet.guard.tunnel_server import connect_gateway
from tradenet.home.joined_groups import Membership
from tradenet.mesh.hello import is_about_versions
from tradenet.mesh.link import LinkClosed, LinkRefused
from tradenet.mesh.link_manager import Mesh
from tradenet.tools.doctor.account_dry_run import DryRun, read_ledger
from tradenet.tools.doctor.member_survey import MemberSurvey
from tradenet.tools.doctor.store_checks import is_daemon_running

ADAPTER_SECONDS = 60.0  # For all of an adapter's own checks.
LOGON_SECONDS = 15.0
LOGOUT_SECONDS = 0.05
REDIAL_SECONDS = 0.25  # For the broker to free the login that the adapter's check has used.

_SUPPLY = "Give this command and the daemon what the URL needs."
_MEND_NETWORK = "Check the network and the broker URL."
_MEND_GATEWAY = "Start the broker's gateway, or correct the address in the broker URL."


async def check_broker(
    membership: Membership, mesh: Mesh, survey: MemberSurvey, directory: Directory
) -> list[Finding]:
    """Check the way to the broker, the login and the account, and run the adapter's own checks."""
    configured = parse_broker_url(membership.broker)
    sessions = _others_sessions(membership, directory)
    if membership.role == Role.GUARD:
        return await _check_from_guard(configured, sessions)
    try:
        broker = configured.open(membership.state_dir)
    except BadInput as fault:
        return [misconfigured("broker", str(fault), _SUPPLY)]
    guard = configured.guard
    way = await (_check_guard(mesh, guard, survey) if guard else _check_reach(configured, broker))
    findings = [way, *_check_layout(guard, sessions)]
    if way.level == "problem":
        return findings
    obstacle = _why_not_log_on(membership, configured, survey, directory)
    if obstacle is not None:
        return [*findings, _queens_login(obstacle, survey), *await _ask_adapter(configured, sessions)]
    wants_account = not survey.wants_statement
    if not configured.adapter.check_logs_on:
        findings += await (
            _try_account(membership, configured, broker) if wants_account else _log_on(configured, broker)
        )
        return [*findings, *await _ask_adapter(configured, sessions, may_log_on=True)]
    findings += await _ask_adapter(configured, sessions, may_log_on=True)
    if wants_account and all(each.level != "problem" for each in findings):
        await trio.sleep(REDIAL_SECONDS)
        login, *verdict = await _try_account(membership, configured, broker)
        findings += verdict or [warning("opening", f"not checked: {login.text}", "Run this again.")]
    return findings


async def _check_from_guard(configured: ConfiguredBroker, sessions: dict[str, str]) -> list[Finding]:
    try:
        way = await _check_address(configured.gateway_to_guard())
    except BadInput as fault:
        return [misconfigured("broker", str(fault), "Correct the broker URL, or do without a guard.")]
    return (
        [way] if way.level == "problem" else [way, *await _ask_adapter(configured, sessions, is_guard=True)]
    )


async def _ask_adapter(
    configured: ConfiguredBroker, sessions: dict[str, str], may_log_on: bool = False, is_guard: bool = False
) -> list[Finding]:
    with trio.move_on_after(ADAPTER_SECONDS):
        try:
            return await configured.check(list(sessions.values()), may_log_on, is_guard)
        except BadInput as fault:
            return [misconfigured("broker", str(fault), "Mend that, or tell the adapter's author.")]
    text = f"the checks of {configured.scheme}:// did not end in {ADAPTER_SECONDS:g} s"
    return [unreachable("broker", text, _MEND_NETWORK)]


async def check_sessions(membership: Membership, survey: MemberSurvey, directory: Directory) -> list[Finding]:
    """Check the venues' own sessions. Any Queen may be using them, so it logs on only if no daemon runs."""
    is_known = directory.find(membership.identity.credential.id) is not None
    is_free = is_known and survey.is_deserted and not is_daemon_running(membership)
    findings = []
    for config in membership.config.venues:
        if config.session is not None:
            finding = await _check_session(config.venue, config.session, membership, is_free)
            findings.append(replace(finding, check="session", text=f"{config.venue.name}: {finding.text}"))
    return findings


async def _check_session(
    venue: Venue, configured: ConfiguredBroker, membership: Membership, is_free: bool
) -> Finding:
    try:
        session = configured.open_session(venue, membership.state_dir)
    except BadInput as fault:
        return misconfigured("session", str(fault), _SUPPLY)
    way = await _check_reach(configured, session)
    if way.level == "problem":
        return replace(way, remedy="Start the venue's gateway, or correct the address in its session.")
    if not is_free:
        return replace(way, text=f"{way.text}; the login is not tried, since a Queen may be using it")
    [login] = await _log_on(configured, session)
    if login.level == "ok":
        return replace(login, text="it accepts the login")
    names = " and ".join(f"_{each.name}" for each in configured.adapter.credentials)
    return replace(
        login, remedy=f"Check its session{names and f', and {variable_prefix(venue.name)}{names}'}."
    )


async def _check_reach(configured: ConfiguredBroker, broker: Broker) -> Finding:
    """Check that the broker can be reached, without logging on. If it has no gateway, its adapter probes."""
    if configured.gateway is not None:
        return await _check_address(configured.gateway)
    answers: list[bool] = []

    def hear(events: Sequence[Event]) -> None:
        answers.extend(event.reachable for event in events if isinstance(event, Probed))
        if answers:
            probing.cancel()

    broker.set_mode(Mode.PROBE)
    with trio.move_on_after(LOGON_SECONDS) as probing:
        await broker.run(hear)
    broker.set_mode(Mode.OFF)
    if any(answers):
        return ok("broker", f"{configured.scheme}:// can be reached")
    return unreachable("broker", f"{configured.scheme}:// cannot be reached", _MEND_NETWORK)


async def _check_address(gateway: GatewayUrl) -> Finding:
    try:
        (await connect_gateway(gateway)).close()
    except OSError as error:
        return unreachable("broker", str(error), _MEND_GATEWAY)
    return ok("broker", f"{gateway.address} accepts connections")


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


def _check_layout(guard: str, sessions: dict[str, str]) -> list[Finding]:
    unlike = [name for name, each in sessions.items() if each and (each == GUARDED_SESSION) != bool(guard)]
    if not unlike:
        return []
    text = f"this manager goes {'through a' if guard else 'past the'} guard, unlike {', '.join(unlike)}"
    return [warning("guard", text, "If they share a login or client id, give every manager the same guard=.")]


def _why_not_log_on(
    membership: Membership, configured: ConfiguredBroker, survey: MemberSurvey, directory: Directory
) -> str | None:
    """Say why the login must not be tried, if so.

    A second logon can end a daemon's session, or keep a new Queen from hers.
    """
    if configured.guard:
        return "only the Queen gets through the guard"
    if is_daemon_running(membership):
        return "this home's daemon uses the login, or may need it"
    if directory.find(membership.identity.credential.id) is None:
        return "this home does not know yet which logins the other managers use"
    if survey.is_deserted:
        return None
    others = _others_sessions(membership, directory).values()
    is_current = survey.best is not None and survey.addresses.keys() <= directory.members.keys()
    is_own = not {configured.capabilities.session, GUARDED_SESSION, ""}.intersection(others)
    return None if is_current and is_own else "another manager may be using the login"


def _others_sessions(membership: Membership, directory: Directory) -> dict[str, str]:
    managers = directory.with_roles(Role.MANAGER)
    return {
        each.credential.name: each.broker_session
        for each in managers
        if each.credential.name != membership.name
    }


def _queens_login(obstacle: str, survey: MemberSurvey) -> Finding:
    """Report whether the Queen is logged on, in place of trying the login."""
    best = survey.best
    if best is None or not best.leader_hint.leading:
        return warning("login", f"not tried, since {obstacle}", "Start the group, and run this again.")
    if any(alarm.startswith("no-broker:") for alarm in best.status.alarms):
        text = f"not tried, since {obstacle}; the Queen, {best.member.name}, is not logged on"
        return unreachable("login", text, "The alarm no-broker has the reason.")
    return ok("login", f"not tried, since {obstacle}; the Queen, {best.member.name}, is logged on")


async def _try_account(membership: Membership, configured: ConfiguredBroker, broker: Broker) -> list[Finding]:
    with ExitStack() as stack:
        try:
            ledger = stack.enter_context(read_ledger(membership))
        except (sqlite3.Error, msgspec.DecodeError) as error:
            unread = warning(
                "opening", f"not checked: cannot read the journal: {error}", "Read the daemon's log."
            )
            return [*await _log_on(configured, broker), unread]
        return await _log_on(configured, broker, DryRun(ledger, broker))


async def _log_on(
    configured: ConfiguredBroker, broker: Broker, dry_run: DryRun | None = None
) -> list[Finding]:
    """Try the login once, lest a wrong password lock the account. Only the dry run sends commands."""
    remedy = _MEND_GATEWAY if configured.gateway else _MEND_NETWORK
    findings = [unreachable("login", f"the broker did not answer in {LOGON_SECONDS:g} s", remedy)]
    answered = trio.Event()

    def hear(events: Sequence[Event]) -> None:
        for event in events:
            if isinstance(event, Connected) and not answered.is_set():
                findings[0] = ok("login", "the broker accepts it")
                answered.set()
            elif isinstance(event, Disconnected):
                if not answered.is_set():
                    findings[0] = misconfigured("login", event.reason, _login_remedy(configured))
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


def _login_remedy(configured: ConfiguredBroker) -> str:
    *first, last = ["the broker URL", *(f"the {each.label}" for each in configured.adapter.credentials)]
    return f"Check {', '.join(first)} and {last}." if first else f"Check {last}."
