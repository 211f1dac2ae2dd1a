"""The contracts that the account holds. Their conIds leave no doubt about what an exit is to close."""

from tradenet.brokers.ib.contracts import SMART, Contract, describe, instrument_of, routed, unqualified
from tradenet.core.trading.instrument import Instrument

MAX_HELD = 40_000


class HeldContracts:
    """The contract of each position, by instrument."""

    def __init__(self) -> None:
        self._contracts: dict[Instrument, Contract] = {}  # A stock's has the exchange that lists it.

    def note(self, contract: Contract, is_held: bool) -> None:
        instrument = instrument_of(contract)
        if is_held and len(self._contracts) < MAX_HELD:
            self._contracts[instrument] = contract
        elif self.includes(contract):
            del self._contracts[instrument]

    def includes(self, contract: Contract) -> bool:
        held = self._contracts.get(instrument_of(contract))
        return held is not None and held.id == contract.id

    def contract(self, instrument: Instrument) -> Contract:
        """Return the held contract, unless a stock is asked for at another exchange; else a description."""
        described = describe(instrument)
        held = self._contracts.get(instrument_of(described)) or self._contracts.get(unqualified(instrument))
        if held is None or (held.type == "STK" and instrument.exchange not in ("", SMART, held.exchange)):
            return described
        return routed(held, instrument.exchange)

    def where_listed(self, contract: Contract) -> Contract | None:
        """Return the held contract at its own exchange, if known, since SMART does not reach them all."""
        held = self._contracts.get(instrument_of(contract))
        return held if held and contract.exchange == SMART and held.exchange not in ("", SMART) else None
