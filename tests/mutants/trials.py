"""Runs the pure tests on a copy of the checkout: once as it is, and then once for each mutant.

The first run records which lines each test reaches, so that a mutant meets only the tests that can notice it.
Each run is a fork of this process, which has imported the libraries and none of tradenet.
"""

import gc
import importlib
import multiprocessing
import os
import pickle
import signal
import sys
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from importlib.machinery import SourceFileLoader
from importlib.util import spec_from_file_location
from multiprocessing.connection import wait
from pathlib import Path

import coverage
import pytest
from hypothesis import Phase, settings

STORMS = "tests/mutants/storms.py"
TESTS = (
    "tests/core/trading",
    "tests/core/execution",
    "tests/core/group",
    "tests/home/test_limits_file.py",
    STORMS,
)
# These storms of upgrades take a third of the time, and every survivor would have to sit through them.
SLOW = "tests/core/group/test_levels.py::test_members_may_change_release_at_any_moment"
OPTIONS = ("-q", "--assert=plain", "-p", "pytest_trio.plugin", "-p", "no:cacheprovider")
SLOWDOWN, SPARE_SECONDS = 3, 3  # A test may take this many times its usual time, and this much more.
IMPORT_SECONDS = 20
WALL_FACTOR = 20  # Processor time is what counts, so that a busy machine kills no mutant.

_FORK = multiprocessing.get_context("fork")


class TrialError(Exception):
    """The tests cannot tell anything about a mutant."""


@dataclass
class Baseline:
    """A pytest plugin, and what it learns."""

    seconds: dict = field(default_factory=lambda: defaultdict(float))  # By test.
    reached: dict = field(default_factory=dict)  # By path and line, the tests. "" stands for an import.
    libraries: list = field(default_factory=list)
    failed: set = field(default_factory=set)  # With no mutant, so they can catch none.

    def pytest_runtest_logstart(self, nodeid):
        coverage.Coverage.current().switch_context(nodeid)

    def pytest_runtest_logreport(self, report):
        self.seconds[report.nodeid] += report.duration
        if report.failed:
            self.failed.add(report.nodeid)

    def tests_for(self, mutant, kills):
        """Likeliest killers first: those of the file's other mutants, its own tests, then the quickest."""
        by_line, path = self.reached.get(mutant.path, {}), Path(mutant.path)
        reaching = {test for line in mutant.lines or by_line for test in by_line.get(line, ())}
        tests = set(self.seconds) if mutant.lines is None or "" in reaching else reaching
        cases, turns = Counter(), {}  # One case of each test goes before the second case of any.
        for test in sorted((tests & self.seconds.keys()) - self.failed):
            cases[name := test.partition("[")[0]] += 1
            turns[test] = cases[name]
        return sorted(
            turns,
            key=lambda test: (
                test.startswith(STORMS),
                test not in reaching,
                -kills[mutant.path, test],
                path.stem not in _file_of(test),
                path.parent.name not in _file_of(test),
                turns[test] > 1,
                self.seconds[test],
            ),
        )


class _Selection:
    """A pytest plugin. A test that outlasts its time ends the process, by the signal's default action."""

    def __init__(self, tests, seconds, note):
        self._ranks, self._seconds, self._note = {test: at for at, test in enumerate(tests)}, seconds, note

    def pytest_collection_modifyitems(self, items):
        kept = [item for item in items if item.nodeid in self._ranks or item.nodeid not in self._seconds]
        items[:] = sorted(kept, key=lambda item: self._ranks.get(item.nodeid, len(self._ranks)))

    def pytest_runtest_logstart(self, nodeid):
        self._note.write_text(nodeid)
        _allow(SLOWDOWN * self._seconds.get(nodeid, 0) + SPARE_SECONDS)


class _MutantLoader(SourceFileLoader):
    """Also its own finder. No file is changed, so all trials share one copy and its compiled bytecode."""

    def __init__(self, mutant):
        super().__init__(mutant.path.removesuffix(".py").replace("/", "."), str(Path(mutant.path).resolve()))
        self._code = mutant.code()

    def find_spec(self, name, path, target=None):
        return spec_from_file_location(name, self.path, loader=self) if name == self.name else None

    def get_code(self, name):
        return compile(self._code, self.path, "exec")


def measure(copy, packages):
    process = _FORK.Process(target=_measure, args=(copy, packages))
    process.start()
    process.join()
    if process.exitcode:
        raise TrialError(f"the tests cannot be run:\n{(copy / 'baseline.log').read_text()[-4000:]}")
    baseline = pickle.loads((copy / "baseline.pickle").read_bytes())
    for name in baseline.libraries:
        with suppress(ImportError):  # Some modules exist only under the name that another gave them.
            importlib.import_module(name)
    gc.freeze()  # Or each fork would copy the libraries' pages, only to look for garbage in them.
    return baseline


def try_all(copy, baseline, mutants, jobs):
    """Yields each mutant with what caught it, or None, as soon as that is known."""
    waiting, running, kills = list(mutants), {}, Counter()
    try:
        while waiting or running:
            while waiting and len(running) < jobs:
                mutant = waiting.pop(0)
                if not (tests := baseline.tests_for(mutant, kills)):
                    yield mutant, None
                    continue
                process = _FORK.Process(target=_try, args=(copy, mutant, tests, baseline.seconds))
                process.start()
                running[process.sentinel] = process, mutant
            for sentinel in wait(running) if running else ():
                process, mutant = running.pop(sentinel)
                process.join()
                killer = _killer(copy, mutant, process.exitcode)
                kills[mutant.path, killer] += 1
                yield mutant, killer
    finally:
        for process, _ in running.values():
            process.kill()


def _killer(copy, mutant, status):
    if status == pytest.ExitCode.OK:
        return None
    if status in (-signal.SIGPROF, -signal.SIGALRM):
        return "a timeout"
    log = (copy / f"{mutant.id}.log").read_text()
    if status == pytest.ExitCode.TESTS_FAILED and (note := copy / f"{mutant.id}.test").exists():
        return note.read_text()
    if "ERROR collecting" in log:
        return "an import"
    raise TrialError(f"the trial of {mutant.id} ended with status {status}:\n{log[-4000:]}")


def _file_of(test):
    return test.partition("::")[0]


def _enter(copy, name):
    """Makes this process import from the copy, and print to a file there."""
    os.chdir(copy)
    sys.path.insert(0, str(copy))
    os.environ.update(PYTHONPATH=str(copy), PYTEST_DISABLE_PLUGIN_AUTOLOAD="1")
    for module in ("tests", "tests.shared_data"):
        sys.modules.pop(module, None)
    with open(f"{name}.log", "w") as log:
        os.dup2(log.fileno(), 1)
        os.dup2(log.fileno(), 2)
    settings.register_profile("mutants", derandomize=True, phases=[Phase.explicit, Phase.generate])
    settings.load_profile("mutants")


def _allow(seconds):
    signal.setitimer(signal.ITIMER_PROF, seconds)
    signal.setitimer(signal.ITIMER_REAL, WALL_FACTOR * seconds)


def _measure(copy, packages):
    _enter(copy, "baseline")
    baseline = Baseline()
    tracer = coverage.Coverage(data_file=None, include=[f"{copy}/{package}/*" for package in packages])
    tracer.set_option("run:core", "ctrace")  # The others cannot tell one test from the next.
    with tracer.collect():
        status = pytest.main([*OPTIONS, "--deselect", SLOW, *TESTS], plugins=[baseline])
    data = tracer.get_data()
    for path in data.measured_files():
        baseline.reached[str(Path(path).relative_to(copy))] = data.contexts_by_lineno(path)
    if not baseline.reached:
        raise TrialError("tradenet was not imported from the copy")
    baseline.libraries = [name for name in sys.modules if name.partition(".")[0] not in ("tradenet", "tests")]
    (copy / "baseline.pickle").write_bytes(pickle.dumps(baseline))
    sys.exit(0 if status == pytest.ExitCode.TESTS_FAILED else int(status))


def _try(copy, mutant, tests, seconds):
    _enter(copy, mutant.id)
    sys.meta_path.insert(0, _MutantLoader(mutant))
    _allow(IMPORT_SECONDS)
    selection = _Selection(tests, seconds, copy / f"{mutant.id}.test")
    files = dict.fromkeys(map(_file_of, tests))
    sys.exit(int(pytest.main([*OPTIONS, "-x", "--tb=line", *files], plugins=[selection])))
