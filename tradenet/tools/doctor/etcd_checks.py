"""Checks the group's etcd, which is only read."""

from tradenet.core.group.protocol.members import name_of
from tradenet.doctor_findings import Finding, misconfigured, ok, too_new, unreachable
from tradenet.errors import BadInput
from tradenet.format_versions import NewerFormat
from tradenet.home.arbiter_url import EtcdUrl
from tradenet.node.etcd_client import EtcdUnavailable, open_etcd


async def check_etcd(url: EtcdUrl, group_id: str) -> Finding:
    try:
        async with open_etcd(url, group_id) as etcd:
            try:
                roster = await etcd.read()
            except EtcdUnavailable as failure:
                if isinstance(failure.__context__, NewerFormat):
                    return too_new(failure.__context__)
                return unreachable("etcd", str(failure), "Start etcd, or correct `arbiter` in tradenet.toml.")
    except BadInput as fault:
        return misconfigured(
            "etcd", str(fault), "Give this command and the daemon the same files and password."
        )
    if roster is None:
        return ok("etcd", "it answers, and holds no roster of this group yet")
    return ok("etcd", f"it answers, and names {name_of(roster.queen)} as the Queen of epoch {roster.epoch}")
