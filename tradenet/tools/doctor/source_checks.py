"""Checks the data sources in tradenet.toml. Each is made as the daemon makes it, and asked nothing."""

from collections.abc import Iterator
from contextlib import chdir

from tradenet.data.queries import spoken_list
from tradenet.data.registry import from_table, make
from tradenet.doctor_findings import Finding, misconfigured, ok
from tradenet.errors import BadInput
from tradenet.home.joined_groups import Membership


def check_sources(membership: Membership) -> Iterator[Finding]:
    for name, table in membership.config.source.items():
        try:
            with chdir(membership.home.path):
                services = make(from_table(name, table)).services
        except BadInput as fault:
            yield misconfigured("sources", str(fault), "Correct its table; until then no source is served.")
        else:
            yield ok("sources", f"{name} is set up for {spoken_list(sorted(services))}")
