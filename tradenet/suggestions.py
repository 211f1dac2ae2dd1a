"""Suggests what a misspelt name may have meant."""

from collections.abc import Iterable
from difflib import get_close_matches

_MAX_CHARACTERS = 100


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return "did you mean ...?" with the nearest known name, in any letter case, or "" if none is near."""
    by_lower = {each.lower(): each for each in known}
    nearest = get_close_matches(name[:_MAX_CHARACTERS].lower(), by_lower, n=1, cutoff=0.5)
    return f"did you mean {by_lower[nearest[0]]}?" if nearest else ""


def hint(name: str, known: Iterable[str], listing: str = "there are") -> str:
    """Return the end of a message about an unknown name: a suggestion, or else the list of known names."""
    names = list(known)
    return suggestion(name, names) or f"{listing} {', '.join(names) or 'none'}"
