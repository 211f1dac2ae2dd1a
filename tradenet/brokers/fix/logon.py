"""What a FIX session needs to log on: the Logon's credentials, and the TLS that proves the broker."""

import ssl
from typing import NoReturn

from tradenet.brokers.credentials import PASSWORD, USERNAME, BrokerCredentials
from tradenet.brokers.fix.url import FixUrl
from tradenet.core.fix import tags
from tradenet.core.fix.codec import Fields, Version
from tradenet.core.trading.values import quoted
from tradenet.errors import BadInput


def logon_fields(credentials: BrokerCredentials, version: Version) -> Fields:
    """Return the Logon's fields for the user name and the password. FIX 4.2 has none for a user name."""
    username, password = credentials[USERNAME], credentials[PASSWORD]
    if version is Version.FIX44:
        return [(tags.USERNAME, username or None), (tags.PASSWORD, password or None)]
    return [(tags.RAW_DATA, password.encode() or None)]


def tls_context(url: FixUrl) -> ssl.SSLContext:
    """Make a context that verifies the certificate and the host name. With `ca`, it trusts no other."""
    try:
        context = ssl.create_default_context(cafile=url.ca and url.ca.expanduser())
    except OSError as error:
        raise BadInput(f"broker URL: ca {quoted(url.ca)} cannot be loaded: {error.strerror}") from None
    context.options |= ssl.OP_NO_RENEGOTIATION  # So that a write never has to wait for a read.
    if url.cert is not None:
        try:
            context.load_cert_chain(
                url.cert.expanduser(), url.key and url.key.expanduser(), _refuse_to_prompt
            )
        except OSError as error:
            raise BadInput(
                f"broker URL: cert {quoted(url.cert)} and its key cannot be loaded: {error.strerror}"
            ) from None
    return context


def _refuse_to_prompt() -> NoReturn:
    raise BadInput("broker URL: key is encrypted, and a daemon cannot ask for its passphrase")
