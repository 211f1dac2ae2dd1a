"""The doctor's findings about a gateway, from what it tells a client that places no order."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from tradenet.brokers.ib.gateway_inspection import Inspection, inspect_ib
from tradenet.brokers.ib.url import MAX_CLIENT_ID, IbUrl
from tradenet.doctor_findings import Finding, check_clock, misconfigured, ok, unreachable, warning
from tradenet.errors import BadInput


def as_visitor(url: IbUrl, sessions: Iterable[str]) -> IbUrl:
    """Return the URL with the highest client id that no manager is known to use."""
    taken = {url.capabilities.session, *sessions}
    candidates = (replace(url, client_id=id) for id in range(MAX_CLIENT_ID, 0, -1))
    return next(each for each in candidates if each.capabilities.session not in taken)


async def check_gateway(url: IbUrl, trades: bool) -> list[Finding]:
    """Log on to the gateway, and report on its state, its clock and the account.

    `trades` is false for a guard, whose URL neither chooses an account nor allows a live one.
    """
    try:
        found = await inspect_ib(url)
    except BadInput as fault:
        return [warning("gateway", f"not asked: {fault}", "Install that, and run this again.")]
    if found.client_id_held:
        remedy = "End the program that has this client id, or restart the gateway."
        return [unreachable("gateway", f"client id {url.client_id} is in use (error 326)", remedy)]
    if found.failure:
        remedy = "Check that the gateway is logged in, has its API enabled, and trusts this address."
        return [unreachable("gateway", found.failure, remedy)]
    return [*_check_state(url, found), _check_account(found, trades)]


def _check_state(url: IbUrl, found: Inspection) -> Iterator[Finding]:
    yield ok("gateway", f"it accepts client id {url.client_id}, with protocol {found.server_version}")
    if found.cut_off:
        yield unreachable("gateway", "it has no connection to IB", "Look for a competing login, or wait.")
    if found.read_only:
        yield misconfigured(
            "read-only", "the gateway refuses orders", "Switch off its Read-Only API setting."
        )
    else:
        yield ok("read-only", "the gateway does not say that it is; only an order can prove it")
    if found.clock_ahead_ms is not None:
        yield from check_clock({"the gateway": -found.clock_ahead_ms})


def _check_account(found: Inspection, trades: bool) -> Finding:
    if trades and found.objection:
        return misconfigured("account", found.objection, "Correct the broker URL, or the gateway's login.")
    if found.paper is None:
        return ok("account", f"the login has {', '.join(found.accounts)}")
    if found.paper:
        return ok("account", f"{found.account} is a paper account")
    opt_in = "live=yes allows it" if trades else "each manager's URL needs live=yes"
    return ok("account", f"{found.account} is a LIVE account; {opt_in}")
