"""Which account a login may trade, and the words for why it may not."""

from collections.abc import Sequence

from tradenet.brokers.ib.url import IbUrl

READ_ONLY = "the gateway's API is read-only: untick Read-Only API in its settings"


def is_paper(account: str) -> bool:
    return account.startswith("D")


def chosen_account(url: IbUrl, accounts: Sequence[str]) -> str:
    """Return the account to trade, or "" if the URL does not single out one of them."""
    if url.account:
        return url.account if url.account in accounts else ""
    return accounts[0] if len(accounts) == 1 else ""


def objection(url: IbUrl, accounts: Sequence[str]) -> str:
    """Say why this login may not trade. Empty if it may."""
    account, names = chosen_account(url, accounts), ", ".join(accounts[:10]) or "none"
    if not account and url.account:
        return f"the gateway's login has no account {url.account}; it has {names}"
    if not account:
        return f"choose an account with account= in the broker URL; the gateway's login has {names}"
    if not is_paper(account) and not url.live:
        return f"{account} is a live account; to trade real money, add live=yes to the broker URL"
    return ""


def client_id_held(client_id: int) -> str:
    return (
        f"client id {client_id} is held by another connection to the gateway (IB 326), probably that of a "
        "frozen or dead Queen; a guard, or ending that process, frees it"
    )
