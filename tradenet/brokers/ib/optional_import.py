"""Checks that ib_async is installed, without importing it: that would bring numpy in too."""

from importlib.util import find_spec

from tradenet.extras import missing_extra


def require_ib_extra() -> None:
    if find_spec("ib_async") is None:
        raise missing_extra("ib", "ib://", "ib_async")
