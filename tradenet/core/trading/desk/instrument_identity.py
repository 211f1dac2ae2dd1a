"""Tells apart the contracts that share a name, such as a stock's listings in two currencies.

The listing in the limits' currency goes by its bare name. Any other gets a qualifier, which makes it a
position of its own. One that the journal knows already keeps the key that it has.
"""

from collections.abc import Sequence

from msgspec.structs import replace

from tradenet.core.trading.advice import Advice
from tradenet.core.trading.instrument import Instrument, Kind
from tradenet.core.trading.release_levels import ACCOUNT_LEVEL
from tradenet.core.trading.signs import signed
from tradenet.core.trading.state.ledger import Ledger
from tradenet.errors import Refused

BROKERS_DEFAULT_CURRENCY = "USD"  # In which a broker that looks contracts up seeks a bare symbol.


def identified(instrument: Instrument, ledger: Ledger, others: Sequence[Instrument] = ()) -> Instrument:
    """Return the instrument with its qualifier, which fixes the position that it belongs to.

    Below `ACCOUNT_LEVEL` it has none: see `clash`. `others` have the same name, and have been given keys that
    the journal does not have yet.
    """
    if instrument.qualifier:
        instrument = replace(instrument, qualifier="")
    if ledger.state.level < ACCOUNT_LEVEL:
        return replace(instrument, trading_class="") if instrument.trading_class else instrument
    own, name = ledger.state.limits.currency, instrument.name
    if instrument.kind == Kind.FX or (not others and _is_plain(instrument, ledger)):
        return instrument
    known = [*_listings(name, ledger), *others]
    for each in sorted(known, key=lambda each: each.trading_class != instrument.trading_class):
        if _is_same(each, instrument, own):
            return replace(instrument, qualifier=each.qualifier) if each.qualifier else instrument
    currency, taken = instrument.currency or own, {each.qualifier for each in known}
    if currency == own and "" not in taken:
        return instrument
    is_first_in_currency = all((each.currency or own) != currency for each in known)
    terms = filter(None, (currency, instrument.trading_class, str(instrument.multiplier)))
    return replace(instrument, qualifier=currency if is_first_in_currency else "/".join(terms))


def clash(instrument: Instrument, ledger: Ledger) -> str | None:
    """Return why a group below `ACCOUNT_LEVEL` cannot trade this listing, or None if it can.

    At that level, two listings of one symbol would be netted into one position.
    """
    held = ledger.account.positions.get(instrument.key) if ledger.state.level < ACCOUNT_LEVEL else None
    currency = held.instrument.currency if held is not None and held.quantity else ""
    if currency and instrument.currency not in ("", currency):
        return f"instrument: {instrument.key} is held in {currency}, not {instrument.currency}"
    return None


def meant(advice: Advice, advisor: str, ledger: Ledger, looks_up: bool) -> Instrument:
    """Return the contract that advice means.

    If it names no currency, that is the one which is held. Raises `Refused` if that is not clear.
    """
    asked = replace(advice.instrument, qualifier="") if advice.instrument.qualifier else advice.instrument
    if (
        asked.currency
        or _is_plain(asked, ledger)
        or asked.kind == Kind.FX
        or (looks_up and asked.exchange not in ("", "SMART"))
    ):
        return asked
    default = BROKERS_DEFAULT_CURRENCY if looks_up else ledger.state.limits.currency
    account, is_target = ledger.account, advice.plan is not None and advice.plan.position is not None
    held = [
        each
        for each in _listings(asked.name, ledger)
        if account.position(each.key).quantity or (is_target and ledger.own_position(advisor, each.key))
    ]
    if asked.kind != Kind.STOCK:
        fitting = [each for each in held if asked.multiplier in (1, each.multiplier)]
        return _as_held(asked, fitting[0]) if len(fitting) == 1 else asked
    if not held or any(each.currency in ("", default) for each in held):
        return asked
    first = held[0]
    reduces = signed(advice.side, account.position(first.key).quantity) < 0
    if len(held) == 1 and (
        not looks_up or (ledger.own_position(advisor, first.key) if is_target else reduces)
    ):
        return _as_held(asked, first) if looks_up else replace(asked, currency=first.currency)
    currencies = sorted(each.currency for each in held)
    choices = " or ".join(f"{asked.name}@{currency}" for currency in (*currencies, default))
    raise Refused(f"instrument: {asked.name} is held in {' and '.join(currencies)}; write {choices}")


def _is_plain(instrument: Instrument, ledger: Ledger) -> bool:
    """Whether an instrument is a stock for which nobody has named a currency, as at most FIX brokers."""
    symbol = instrument.symbol
    held = ledger.account.positions.get(symbol)
    is_named = instrument.currency or symbol in ledger.qualified or (held and held.instrument.currency)
    return not is_named and instrument.kind == Kind.STOCK


def _as_held(asked: Instrument, held: Instrument) -> Instrument:
    return replace(held, exchange=asked.exchange or held.exchange, qualifier="")


def _listings(name: str, ledger: Ledger) -> list[Instrument]:
    """Return the contracts of this name that have a key already."""
    bare = ledger.account.instrument(name)
    if bare is None and ledger.parent_orders.count_in(name):
        bare = ledger.parent_orders.in_instrument(name)[0].advice.instrument
    qualified = ledger.qualified.get(name)
    return [*filter(None, [bare]), *(qualified.values() if qualified else ())]


def _is_same(one: Instrument, other: Instrument, own_currency: str) -> bool:
    """Whether two descriptions of one name can be the same contract.

    What a broker has not said of either fits anything, except the currency.
    """
    classes, multipliers = (one.trading_class, other.trading_class), (one.multiplier, other.multiplier)
    return (
        (one.currency or own_currency) == (other.currency or own_currency)
        and (classes[0] == classes[1] or "" in classes)
        and (multipliers[0] == multipliers[1] or 1 in multipliers)
    )
