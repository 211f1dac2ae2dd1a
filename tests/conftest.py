"""`make test` runs two lanes side by side, each in a process of its own.

Tests that need the real clock, sockets or processes run one at a time, so that none can starve another. They
mostly wait, and the pure tests use the processor meanwhile, at a low priority.

`make test-quick` runs only the pure tests, without the few that take most of their time.
"""

import gc
import os
import traceback
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

TESTS = Path(__file__).parent
PURE = (
    "advisor/test_baskets.py",
    "agents",
    "backtest",
    "brokers/test_fix_commissions.py",
    "brokers/test_fix_depth.py",
    "brokers/test_fix_positions.py",
    "brokers/test_fix_translation.py",
    "brokers/test_ib_account.py",
    "brokers/test_ib_depth.py",
    "brokers/test_ib_fills.py",
    "brokers/test_ib_holdings.py",
    "brokers/test_ib_manual_orders.py",
    "brokers/test_ib_quotes.py",
    "brokers/test_ib_recordings.py",
    "brokers/test_ib_session.py",
    "brokers/test_ib_sparse.py",
    "core",
    "docs/test_files.py",
    "docs/test_offline.py",
    "docs/test_text.py",
    "exchange/test_destinations.py",
    "exchange/test_fills.py",
    "exchange/test_front.py",
    "exchange/test_market_data.py",
    "exchange/test_matching_engine.py",
    "exchange/test_pace.py",
    "exchange/test_replay.py",
    "exchange/test_seeded.py",
    "mesh/test_any_hello.py",
    "mesh/test_frames.py",
    "mesh/test_identity.py",
    "mesh/test_invitation.py",
    "mutants",
    "node/test_provider_quotes.py",
    "release/test_wire.py",
    "research/test_chart.py",
    "research/test_indicators.py",
    "research/test_rules.py",
    "research/test_stochastic_oscillator_search.py",
    "research/test_sweep.py",
    "strategy/test_loading.py",
    "strategy/test_runner.py",
    "tape",
    "test_names.py",
    "test_shared_data.py",
    "tools/simulator",
)
SLOW = (  # The pure tests that `--quick` leaves out.
    "agents/test_scenarios.py",
    "core/group/test_levels.py",
    "docs/test_offline.py",
    "exchange/test_fills.py",
    "mesh/test_invitation.py",
    "mutants",
    "research",
    "tape/test_lobster_books.py",
    "test_shared_data.py",
    "tools/simulator",
)
PURE_NICENESS = 10
PURE_TIMEOUT_SECONDS = 600

settings.register_profile("untimed", settings(), deadline=None, suppress_health_check=[HealthCheck.too_slow])
settings.load_profile("untimed")


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="run only the pure tests, less the slowest")


def pytest_configure():
    if missing := [path for path in (*PURE, *SLOW) if not (TESTS / path).exists()]:
        raise pytest.UsageError(f"tests/conftest.py names what does not exist: {missing}")


def pytest_ignore_collect(collection_path, config):
    if config.getoption("--quick") and collection_path.match("test_*.py"):
        return not is_among(collection_path, PURE) or is_among(collection_path, SLOW) or None
    return None


def is_among(path, paths):
    return any(path.is_relative_to(TESTS / each) for each in paths)


def is_pure(item):
    return is_among(item.path, PURE)


def is_in_a_lane(config):
    return getattr(config.option, "loadgroup", False)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    for item in items if is_in_a_lane(config) else []:
        item.add_marker(pytest.mark.xdist_group("pure" if is_pure(item) else "real"))
        if is_pure(item):
            item.add_marker(pytest.mark.timeout(PURE_TIMEOUT_SECONDS))


def pytest_collection_finish():
    """A full collection of all that the suite imports would stop a test and its servers for a long moment."""
    gc.collect()
    gc.freeze()


def pytest_runtest_setup(item):
    if is_in_a_lane(item.config) and is_pure(item):
        os.nice(max(0, PURE_NICENESS - os.nice(0)))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """The summary names the error and its line in the test, not the exception groups around it."""
    report = yield
    if report.failed and (crash := getattr(report.longrepr, "reprcrash", None)) and call.excinfo:
        error, frames = call.excinfo.value, traceback.extract_tb(call.excinfo.tb)
        while isinstance(error, BaseExceptionGroup):
            error = error.exceptions[0]
            frames += traceback.extract_tb(error.__traceback__)
        places = [f"line {frame.lineno}: " for frame in frames if frame.filename == str(item.path)]
        crash.message = f"{''.join(places[-1:])}{type(error).__name__}: {error}"
    return report
