"""What to say of a misspelt name."""

from collections.abc import Iterable
from difflib import get_close_matches

_MAX_CHARACTERS = 100


def suggestion(name: str, known: Iterable[str]) -> str:
    """A question that offers the nearest of those known, in any letter case. Empty if none is near."""
    by_lower = {each.lower(): each for each in known}
    nearest = get_close_matches(name[:_MAX_CHARACTERS].lower(), by_lower, n=1, cutoff=0.5)
    return f"did you mean {by_lower[nearest[0]]}?" if nearest else ""


def hint(name: str, known: Iterable[str], listing: str = "there are") -> str:
    """The end of a message about a name that is not among those known."""
    names = list(known)
    return suggestion(name, names) or f"{listing} {', '.join(names) or 'none'}"
