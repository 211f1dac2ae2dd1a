"""Three stylised facts of real markets, and whether a series of prices shows them.

Real returns have fat tails and almost no autocorrelation, while their sizes cluster.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from operator import mul
from statistics import fmean

LAGS = 20
JUDGED_LAGS = 10
MIN_RETURNS = 100
MAX_UNCHANGED = 0.5  # With more returns of zero, the tails say only that the samples are too close.
ERRORS = 3  # Standard errors, beyond which something is taken to be there.


@dataclass(frozen=True)
class Facts:
    """The statistics of a series of returns, and which stylised facts they show."""

    returns: list[float]  # Logarithmic, in standard deviations from their mean.
    excess_kurtosis: float
    autocorrelations: list[float]  # From lag 1.
    absolute_autocorrelations: list[float]
    stride: int  # The samples that one return spans.

    @property
    def noise(self) -> float:
        """How far chance alone takes an autocorrelation."""
        return ERRORS / math.sqrt(len(self.returns))

    @property
    def strongest_autocorrelation(self) -> float:
        return max(self.autocorrelations[:JUDGED_LAGS], key=abs)

    @property
    def clustering(self) -> float:
        """The mean autocorrelation of absolute returns.

        Lag 1 is left out, since a price that jumps and comes back has that by itself.
        """
        return fmean(self.absolute_autocorrelations[1:JUDGED_LAGS])

    @property
    def has_fat_tails(self) -> bool:
        return self.excess_kurtosis > max(1, ERRORS * math.sqrt(24 / len(self.returns)))

    @property
    def has_uncorrelated_returns(self) -> bool:
        return abs(self.strongest_autocorrelation) <= max(self.noise, 0.05)

    @property
    def has_volatility_clustering(self) -> bool:
        return self.clustering > max(self.noise / 2, 0.03)


def facts_of(prices: Sequence[float | None]) -> Facts | str:
    """Return the statistics, or why they cannot be computed.

    A price that is often unchanged is sampled less often.
    """
    if not any(prices):
        return "it never had a price: give it a liquidity_provider"
    raw, stride = _returns(prices), 1
    if len(raw) < MIN_RETURNS:
        return (
            f"there are {len(raw)} returns, and it takes {MIN_RETURNS}: lengthen duration or shorten sample"
        )
    while len(raw) >= MIN_RETURNS and raw.count(0.0) > MAX_UNCHANGED * len(raw):
        stride *= 2
        raw = _returns(prices[::stride])
    if len(raw) < MIN_RETURNS or not (returns := _standardised(raw)):
        return "the price is unchanged in most samples: lengthen duration"
    sizes = _standardised([abs(each) for each in returns])
    return Facts(
        returns, fmean(each**4 for each in returns) - 3, _correlations(returns), _correlations(sizes), stride
    )


def _returns(prices: Sequence[float | None]) -> list[float]:
    return [math.log(now / then) for then, now in pairwise(prices) if then and now]


def _standardised(values: list[float]) -> list[float]:
    """Return the values in standard deviations from their mean, or nothing if they are all the same."""
    mean = fmean(values)
    deviation = math.sqrt(fmean((each - mean) ** 2 for each in values))
    return [(each - mean) / deviation for each in values] if deviation > 1e-12 else []


def _correlations(standard: list[float]) -> list[float]:
    return [
        math.fsum(map(mul, standard, standard[lag:])) / (len(standard) or 1) for lag in range(1, LAGS + 1)
    ]
