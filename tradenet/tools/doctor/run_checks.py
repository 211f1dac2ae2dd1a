"""Runs the checks that a home's roles call for, in the order in which one thing depends on another."""

import time
from collections.abc import Callable, Iterator
from functools import partial

from tradenet.brokers.registry import parse_broker_url
from tradenet.core.group.protocol.members import VOTING, Directory, Role
from tradenet.core.group.settings import Settings
from tradenet.doctor_findings import Finding, check_clock, misconfigured, ok, unusable
from tradenet.errors import BadInput
from tradenet.home.arbiter_url import EtcdUrl, parse_arbiter
from tradenet.home.joined_groups import Home, Membership
from tradenet.mesh.link_manager import open_mesh
from tradenet.node.daemon import read_settings
from tradenet.tools.doctor import group_checks as g
from tradenet.tools.doctor.account_checks import check_statement
from tradenet.tools.doctor.broker_checks import check_broker, check_sessions
from tradenet.tools.doctor.disk_checks import check_disk
from tradenet.tools.doctor.etcd_checks import check_etcd
from tradenet.tools.doctor.format_checks import check_formats
from tradenet.tools.doctor.key_checks import check_invitation, check_keys
from tradenet.tools.doctor.member_survey import MemberSurvey, take_survey
from tradenet.tools.doctor.source_checks import check_sources
from tradenet.tools.doctor.store_checks import check_outbox, check_state, is_daemon_running

Report = Callable[[str | None, Finding], None]  # With the group that it is about, if it is about one.

_EDIT = "Correct tradenet.toml, and restart the daemon if there is one."


async def examine(home: Home, only_group: str | None, report: Report) -> None:
    """Check the home, and each of its groups or `only_group`. Each finding is reported as it is made."""
    try:
        chosen, _ = home.choose(only_group)
        groups = [chosen] if only_group else list(home.groups())
        for url in filter(None, (home.groups()[group].broker for group in groups)):
            parse_broker_url(url)  # Reading the file passes over an adapter that is not installed.
    except BadInput as fault:
        report(None, unusable("configuration", fault, "Check --home, --group and tradenet.toml."))
        return
    report(None, ok("configuration", f"{home.config_path} is sound"))
    for finding in check_outbox(home.outbox_path):
        report(None, finding)
    for group in groups:
        await _examine_group(home, group, partial(report, group))


async def _examine_group(home: Home, group: str, report: Callable[[Finding], None]) -> None:
    newer = list(check_formats(home.state_dir(group), home.groups()[group]))
    for finding in newer:
        report(finding)
    try:
        membership = home.membership(group)
    except BadInput as fault:
        remedy = "Correct that; if the key is lost, revoke this member and invite it anew."
        report(unusable("membership", fault, remedy))
        return
    for finding in check_keys(membership):
        report(finding)
    if newer:  # The other checks would need those files.
        return
    is_running = membership.runs_daemon and is_daemon_running(membership)
    state, directory = check_state(membership, is_running)
    for finding in (*state, *_check_settings_and_disk(membership)):
        report(finding)
    for finding in check_sources(membership):
        report(finding)
    await _examine_network(membership, directory, is_running, report)


async def _examine_network(
    membership: Membership, directory: Directory, is_running: bool, report: Callable[[Finding], None]
) -> None:
    objection = partial(directory.objection, wall_ms=0, may_be_stale=True)
    async with open_mesh(membership.identity, None, objection) as mesh:
        survey = await take_survey(mesh, membership)
        for finding in _check_group(membership, survey, directory, is_running):
            report(finding)
        if isinstance(arbiter := parse_arbiter(membership.config.arbiter), EtcdUrl):
            report(await check_etcd(arbiter, membership.identity.group_id))
        if membership.role in (Role.MANAGER, Role.GUARD):
            for finding in await check_broker(membership, mesh, survey, directory):
                report(finding)
        if membership.role == Role.MANAGER:
            for finding in await check_sessions(membership, survey, directory):
                report(finding)


def _check_settings_and_disk(membership: Membership) -> Iterator[Finding]:
    try:
        settings = read_settings(membership)
    except BadInput as fault:
        settings = Settings()
        yield misconfigured("settings", str(fault), _EDIT)
    else:
        if membership.role in VOTING:
            yield ok(
                "settings", f"they are sound; a member is given up after {settings.failure_timeout_ms} ms"
            )
    yield from check_disk(membership.state_dir, settings.failure_timeout_ms)


def _check_group(
    membership: Membership, survey: MemberSurvey, directory: Directory, is_running: bool
) -> Iterator[Finding]:
    if membership.runs_daemon:
        yield g.check_daemon(membership, is_running, survey)
    yield from g.check_peers(membership, survey)
    is_admitted = (
        directory.find(membership.identity.credential.id) is not None
        or survey.answers.keys() - {membership.name}
        or membership.has_reached_group
    )
    if not is_admitted and not survey.has_other_version:
        yield check_invitation(membership, time.time_ns() // 1_000_000)
    yield from g.check_roster(survey)
    yield from g.check_releases(survey)
    yield from g.check_accounts(survey)
    yield from check_statement(survey)
    yield from check_clock(survey.ahead_ms)
