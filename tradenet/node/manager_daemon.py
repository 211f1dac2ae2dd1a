"""Runs a manager or a witness: its core, joined to the mesh, the journal and a broker."""

import logging
from functools import partial
from typing import NoReturn

import trio

from tradenet.brokers.multi_venue import with_sessions
from tradenet.brokers.port import Broker
from tradenet.brokers.registry import parse_broker_url
from tradenet.core.group.manager import Manager
from tradenet.core.group.member_context import MemberContext, Sizes
from tradenet.core.group.protocol.members import VOTING, Credential, Member, Role
from tradenet.core.group.protocol.release_info import Release
from tradenet.core.group.settings import Settings
from tradenet.core.trading.broker_messages import BrokerCapabilities
from tradenet.core.trading.timing import Clock
from tradenet.data.member_directory import DIRECTORY, DirectoryServer
from tradenet.data.provider import Provider
from tradenet.data.provider_client import ProviderClient
from tradenet.gc_tuning import tame_collector
from tradenet.guard.messages import GUARD
from tradenet.guard.tunnel_client import GuardRoute, guarded
from tradenet.home.arbiter_url import EtcdUrl, parse_arbiter
from tradenet.home.joined_groups import Membership
from tradenet.mesh.address_finder import Finder
from tradenet.mesh.communicators.recommendations import RECOMMENDATIONS
from tradenet.mesh.lan_discovery import Lan
from tradenet.mesh.link_manager import Mesh, open_mesh
from tradenet.mesh.service import CLIENT, Service
from tradenet.node.client_request_server import ClientRequestServer
from tradenet.node.driver import Driver, wall_ms
from tradenet.node.history_sync import HISTORY, HistorySync
from tradenet.node.journal import Journal
from tradenet.node.monitored_group import MonitoredGroup
from tradenet.node.peer_links import GROUP, Peers
from tradenet.node.provider_quotes import WithProviders
from tradenet.node.recommendation_relay import Recommendations

log = logging.getLogger("tradenet")

LOGOUT_SECONDS = 0.02


async def run_manager(
    group_state: MonitoredGroup, settings: Settings, journal: Journal, stop: trio.Event
) -> None:
    membership, identity = group_state.membership, group_state.membership.identity
    broker, route, capabilities = _open_broker(membership)
    if broker is not None and membership.config.quote_providers:
        provided = (each.venue.name for each in membership.config.venues if each.is_fed_by_providers)
        broker = WithProviders(broker, frozenset(provided))
    arbiter = parse_arbiter(membership.config.arbiter)
    arbiter_name = "etcd" if isinstance(arbiter, EtcdUrl) else arbiter
    journal.bind_arbiter(arbiter_name)
    member = Member(identity.credential, membership.advertise, capabilities.session)
    context = MemberContext(member, identity.group_id, settings, Clock(wall_ms()), Sizes())
    core = Manager(context, journal, capabilities, arbiter_name)
    driver = Driver(core, journal, broker, group_state.meter)
    tame_collector()
    lan = Lan(identity, membership.listen, (), membership.config.mdns)
    async with (
        open_mesh(identity, membership.listen, core.objection, membership.advertise) as mesh,
        trio.open_nursery() as nursery,
    ):
        mesh.screen = partial(_screen, core)
        peers = Peers(driver, mesh, Finder(membership.others(), lan))
        mesh.serve(GROUP, peers.serve)
        mesh.serve(CLIENT, ClientRequestServer(driver, journal).serve)
        mesh.serve(RECOMMENDATIONS, Recommendations(core.objection, lambda: core.directory).serve)
        if membership.role == Role.MANAGER:
            history_sync = HistorySync(driver, journal, mesh)
            mesh.serve(HISTORY, history_sync.serve)
            nursery.start_soon(history_sync.keep_whole)
        _serve_data(membership, mesh, driver, nursery)
        log.info("%s of %s is listening on %s", membership.name, membership.group, mesh.address)
        nursery.start_soon(driver.keep_storing)
        nursery.start_soon(peers.run)
        nursery.start_soon(lan.announce_and_seek)
        nursery.start_soon(_remember_addresses, membership, core)
        nursery.start_soon(_pass_on, stop, driver)
        if isinstance(arbiter, EtcdUrl):
            nursery.start_soon(driver.keep_asking_etcd, arbiter, identity.group_id)
        if route is not None:
            route.attach(mesh, core, partial(driver.feed_and_step, _enrol, core), nursery)
            nursery.start_soon(route.greet_until_level_rises)
        if isinstance(broker, WithProviders):
            is_trusted = membership.config.quote_providers.__contains__
            network = ProviderClient(mesh, nursery, membership.group, is_trusted)
            broker.follow, broker.follow_depth = network.follow, network.follow_depth
        if broker is not None:
            nursery.start_soon(broker.run, driver.on_broker)
        group_state.serve(core)
        await driver.tick_until_stopped()
        driver.close()
        await trio.sleep(LOGOUT_SECONDS)
        nursery.cancel_scope.cancel()


def _screen(core: Manager, service: Service, member: Credential, release: Release) -> str | None:
    """Note each member's release, and keep outdated daemons out. Commands in their homes still work."""
    if service in (GROUP, GUARD) or member.role not in (*VOTING, Role.GUARD):
        core.releases.note(member, release)
    return release.objection(member, core.published.level) if service is GROUP else None


def _serve_data(membership: Membership, mesh: Mesh, driver: Driver, nursery: trio.Nursery) -> None:
    core = driver.core

    def admit(member: Credential) -> str | None:
        if core.directory.find(member.id) is None:
            driver.feed_and_step(_enrol, core, member)
        return core.objection(member)

    directory_server = DirectoryServer(mesh, admit, lambda: core.published)
    mesh.serve(DIRECTORY, directory_server.serve)
    nursery.start_soon(directory_server.run)
    if membership.config.source:
        nursery.start_soon(Provider(membership, mesh, core.objection, nursery).run)


def _open_broker(membership: Membership) -> tuple[Broker | None, GuardRoute | None, BrokerCapabilities]:
    if membership.role != Role.MANAGER:
        return None, None, BrokerCapabilities()
    configured = parse_broker_url(membership.broker)
    route = GuardRoute(configured.guard) if configured.guard else None
    configs, state_dir = membership.config.venues, membership.state_dir
    venues = [config.venue for config in configs]
    sessions = {config.venue.name: config.session for config in configs if config.session is not None}
    broker = with_sessions(configured.open(state_dir, route, venues), venues, sessions, state_dir)
    return broker, route, guarded(broker.capabilities) if route else broker.capabilities


def _enrol(core: Manager, member: Credential) -> None:
    """Admit a guard, provider or requestor. Others are admitted when they first ask the Queen something."""
    if core.role_state.request_handler is not None:
        core.role_state.request_handler.admit(member)


async def _pass_on(stop: trio.Event, driver: Driver) -> None:
    await stop.wait()
    driver.feed_and_step(driver.core.stop)


async def _remember_addresses(membership: Membership, core: Manager) -> NoReturn:
    """Keep the voters' addresses on disk, for this home's commands and invitations."""
    known = None
    while True:
        if core.directory is not known and core.directory.members:
            known = core.directory
            addresses = {member.credential.name: member.addresses for member in known.with_roles(*VOTING)}
            await trio.to_thread.run_sync(membership.remember, addresses)
        await trio.sleep(0.1)
