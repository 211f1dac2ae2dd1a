"""Picks the adapter for a broker URL."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from tradenet.brokers.fix.broker import FixBroker
from tradenet.brokers.ib.optional_import import require_ib_extra
from tradenet.brokers.multi_venue import MultiVenueBroker
from tradenet.brokers.port import Broker, Tunnel
from tradenet.brokers.url import FixUrl, IbUrl, parse_broker_url
from tradenet.core.trading.venues import Venue
from tradenet.errors import BadInput


def open_broker(
    url: str, state_dir: Path, route: Tunnel | None = None, venues: Sequence[Venue] = ()
) -> Broker:
    """Connects to nothing yet, but reads every file that it will need, so that `BadInput` comes now."""
    parsed = parse_broker_url(url)
    if isinstance(parsed, IbUrl):
        require_ib_extra()
        from tradenet.brokers.ib.broker import IbBroker

        return IbBroker(parsed, state_dir, route)
    return FixBroker(parsed, state_dir, os.environ, route, venues)


def open_session(venue: Venue, url: FixUrl, state_dir: Path) -> Broker:
    try:
        return FixBroker(url, state_dir / "venues" / venue.name, os.environ, None, [venue], venue.name)
    except BadInput as fault:
        raise BadInput(f"venue.{venue.name}.session: {fault}") from None


def with_sessions(
    main: Broker, venues: Sequence[Venue], urls: Mapping[str, FixUrl], state_dir: Path
) -> Broker:
    """Needed even if there are no `urls`, since another manager's orders may name a session."""
    others = {
        each.name: open_session(each, urls[each.name], state_dir) for each in venues if each.name in urls
    }
    return MultiVenueBroker(main, others, venues)
