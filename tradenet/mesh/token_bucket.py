"""A token bucket, which limits how often somebody may do something."""


class TokenBucket:
    """Allows `per_second` actions on average, and `burst` at once."""

    def __init__(self, per_second: float, burst: float) -> None:
        self._per_second, self._burst = per_second, burst
        self._left, self._counted_at = burst, float("-inf")

    def spend(self, now: float) -> float:
        """Take a token and return 0. If there is none, return the seconds until there will be."""
        self._left = min(self._left + (now - self._counted_at) * self._per_second, self._burst)
        self._counted_at = now
        if self._left < 1:
            return max((1 - self._left) / self._per_second, 0.001)
        self._left -= 1
        return 0
