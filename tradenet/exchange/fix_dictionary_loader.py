"""Loads the FIX dictionaries that `--dictionary` names."""

from collections.abc import Iterable
from pathlib import Path

from tradenet.core.fix.acceptor import Validate
from tradenet.core.fix.codec import Message
from tradenet.core.fix.dictionary import MAX_DICTIONARY_BYTES, Dictionary
from tradenet.core.fix.reject_reasons import Flaw
from tradenet.core.trading.values import printable
from tradenet.errors import BadInput


def load_dictionaries(paths: Iterable[Path]) -> Validate | None:
    """Return a function that checks a message against the dictionary of its version, if there is one."""
    by_version: dict[str, Dictionary] = {}
    for path in paths:
        dictionary = _load(path)
        if by_version.setdefault(dictionary.version, dictionary) is not dictionary:
            raise BadInput(f"{printable(str(path))} is a second dictionary for {dictionary.version}")

    def validate(message: Message) -> Flaw | None:
        return by_version[message.version].check(message) if message.version in by_version else None

    return validate if by_version else None


def _load(path: Path) -> Dictionary:
    try:
        with path.open("rb") as file:
            return Dictionary(file.read(MAX_DICTIONARY_BYTES + 1))
    except (OSError, BadInput) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise BadInput(printable(f"cannot use the dictionary {path}: {cause}")) from None
