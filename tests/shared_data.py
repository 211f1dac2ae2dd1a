"""The one way to the real files in ../shared/data, which most checkouts do not have.

A test that needs one skips without it. A skip only works from the test's own thread and task, so a call from
anywhere else fails the test even where the files are present. Each run also notes which tests asked for a
file, and `pytest --without-shared` runs those again as if the folder were absent.
"""

import threading
import traceback
from pathlib import Path

import pytest
import trio

_CACHE_KEY = "tradenet/tests_of_shared_data"
_PROPERTY = "needs shared data"


class _Run:
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    is_hidden = False
    test = thread = None
    misuse = ""
    noted = frozenset()


def shared_file(name):
    """The path of a file or a folder. Skips the test if it is absent."""
    if not _is_in_the_test():
        _Run.misuse = f"ask for {name} in the test itself: it cannot skip from an import, a thread or a task"
        raise RuntimeError(_Run.misuse)
    _Run.test.user_properties.append((_PROPERTY, name))
    return shared_file_if_present(name) or pytest.skip(f"../shared/data/{name} is absent")


def shared_file_if_present(name):
    """None if it is absent. This never skips, so it may be called from anywhere."""
    path = _Run.folder / name
    return path if not _Run.is_hidden and path.exists() else None


def _is_in_the_test():
    if _Run.test is None or threading.current_thread() is not _Run.thread:
        return False
    callers = {frame.f_code.co_name for frame, _ in traceback.walk_stack(None)}
    return not trio.lowlevel.in_trio_task() or _Run.test.originalname in callers


def _function_of(node_id):
    """Without its parameters, which may come from the files, and without its lane."""
    return node_id.partition("[")[0].partition("@")[0]


def pytest_addoption(parser):
    parser.addoption(
        "--without-shared",
        action="store_true",
        help="hide ../shared, and run only the tests that have asked for it in earlier runs",
    )


def pytest_configure(config):
    _Run.is_hidden = config.getoption("--without-shared")


def pytest_collection_modifyitems(config, items):
    if _Run.is_hidden:
        noted = set(config.cache.get(_CACHE_KEY, []))
        config.hook.pytest_deselected(
            items=[item for item in items if _function_of(item.nodeid) not in noted]
        )
        items[:] = [item for item in items if _function_of(item.nodeid) in noted]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    _Run.test, _Run.thread, _Run.misuse = item, threading.current_thread(), ""
    try:
        return (yield)
    finally:
        _Run.test = None


@pytest.hookimpl(wrapper=True)
def pytest_runtest_teardown():
    """A server may have swallowed the error."""
    yield
    if _Run.misuse:
        pytest.fail(_Run.misuse, pytrace=False)


def pytest_runtest_logreport(report):
    if _PROPERTY in dict(report.user_properties):
        _Run.noted |= {_function_of(report.nodeid)}


def pytest_sessionfinish(session):
    config = session.config
    if _Run.noted and hasattr(config, "cache") and not hasattr(config, "workerinput"):
        config.cache.set(_CACHE_KEY, sorted(_Run.noted.union(config.cache.get(_CACHE_KEY, []))))
