"""Finds the adapter for a broker URL: one of ours, or one that an installed package registers."""

import re
from collections.abc import Sequence
from pkgutil import resolve_name
from urllib.parse import unquote

from tradenet.brokers import plugins
from tradenet.brokers.adapter import BrokerAdapter
from tradenet.brokers.configured_broker import ConfiguredBroker
from tradenet.brokers.credentials import PASSWORD, PREFIX, USERNAME
from tradenet.brokers.url import MAX_URL_CHARACTERS, UrlParts
from tradenet.errors import BadInput

BUILT_IN = {
    "fix": "tradenet.brokers.fix.adapter:FixAdapter",
    "fixs": "tradenet.brokers.fix.adapter:FixAdapter",
    "ib": "tradenet.brokers.ib.adapter:IbAdapter",
}

_URL = re.compile(r"([A-Za-z][A-Za-z0-9+.-]{0,15})://([^?]*?)/?(?:\?(.*))?")
_SECRET = re.compile(r"(pass|pwd|secret|token|user)[a-z_-]*=|[?&](pass|pwd)", re.IGNORECASE)


def parse_broker_url(text: str) -> ConfiguredBroker:
    """Check a broker URL with its scheme's adapter. This opens no connection and reads no credentials."""
    return _configure(*_resolve(text, PREFIX))


def parse_if_available(text: str) -> ConfiguredBroker | None:
    """Check a home's broker URL, unless its adapter is missing. `halt` must work even then."""
    try:
        return parse_broker_url(text)
    except plugins.AdapterUnavailable:
        return None


def parse_session_url(text: str) -> ConfiguredBroker:
    """Check the URL of a venue's own session."""
    adapter_class, parts = _resolve(text, "TRADENET_VENUE_NAME")
    if not adapter_class.carries_venue_sessions:
        raise BadInput(f"a venue's session needs {session_schemes()}")
    session = _configure(adapter_class, parts)
    if session.guard:
        raise BadInput("a guard tunnels only the broker's connection, so leave guard= out")
    return session


def session_schemes() -> str:
    """Return the built-in schemes that a venue's session may have, for a message."""
    return _either([f"{name}://" for name, each in built_in().items() if each.carries_venue_sessions])


def built_in() -> dict[str, type[BrokerAdapter]]:
    """Import and return our own adapters, by scheme."""
    return {scheme: resolve_name(path) for scheme, path in BUILT_IN.items()}


def _configure(adapter_class: type[BrokerAdapter], parts: UrlParts) -> ConfiguredBroker:
    return ConfiguredBroker(adapter_class, parts, is_plugin=parts.scheme not in BUILT_IN)


def _resolve(text: str, prefix: str) -> tuple[type[BrokerAdapter], UrlParts]:
    """Split a URL and find its adapter. Until this has ruled out a password, no error may quote the URL."""
    if len(text) > MAX_URL_CHARACTERS:
        raise BadInput(f"broker URL: it is longer than {MAX_URL_CHARACTERS} characters")
    if not text.isprintable():
        raise BadInput("broker URL: it has a control character")
    match = _URL.fullmatch(text.strip())
    if match is None:
        forms = dict.fromkeys(each.form for each in built_in().values())
        raise BadInput(f"broker URL: it must look like {_either(list(forms))}")
    parts = UrlParts(match[1].lower(), match[2], match[3] or "")
    path = BUILT_IN.get(parts.scheme)
    adapter_class: type[BrokerAdapter] | None = resolve_name(path) if path else plugins.load(parts.scheme)
    variables = (adapter_class.credentials if adapter_class else ()) or (USERNAME, PASSWORD)
    names_credential = any(parts.has_parameter(each.name.lower()) for each in variables)
    if "@" in parts.address or _SECRET.search(unquote(text)) or names_credential:
        labels = _either([each.label for each in reversed(variables)])
        raise BadInput(
            f"broker URL: {'an' if labels[0] in 'AEIOaeio' else 'a'} {labels} does not belong in it; "
            f"set {', and '.join(each.spelt(prefix) for each in variables)}"
        )
    if adapter_class is None:
        known = _either([f"{scheme}://" for scheme in dict.fromkeys([*BUILT_IN, *plugins.schemes()])])
        raise plugins.AdapterUnavailable(
            f"broker URL: {parts.scheme}:// is not supported; use {known}, or install a package that adds it"
        )
    return adapter_class, parts


def _either(choices: Sequence[str]) -> str:
    return " or ".join(filter(None, (", ".join(choices[:-1]), choices[-1])))
