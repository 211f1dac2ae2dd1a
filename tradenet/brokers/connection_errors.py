"""The error that ends a connection to a broker, and the words for a network failure."""

import os
import socket
import ssl

from tradenet.errors import first_of


class Broken(Exception):
    """The connection is of no more use. Unlike an `OSError`, this cannot have come from a listener."""


def describe(error: BaseException) -> str:
    """Return a short reason for a socket or TLS error."""
    if isinstance(error.__cause__, BaseExceptionGroup):  # One for each address of the host.
        error = first_of(error.__cause__)
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"the broker's certificate is not trusted: {error.verify_message}"
    if isinstance(error, ssl.SSLError):
        return f"TLS failed: {error.reason or error}"
    if isinstance(error, OSError) and error.errno and not isinstance(error, socket.gaierror):
        return os.strerror(error.errno)
    return str(error)
