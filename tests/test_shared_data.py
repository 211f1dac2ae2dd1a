"""The suite must pass in a checkout that has no ../shared, though CI's has one."""

import ast
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
EXEMPT = {ROOT / "tests" / "shared_data.py", Path(__file__)}
SUITE = """
import contextlib, threading, pytest, trio
from tests.shared_data import shared_file

def test_right():
    assert shared_file("a.txt").read_text() == "text"

async def test_right_in_trio():
    assert shared_file("a.txt").read_text() == "text"

def test_needs_nothing():
    assert True

def test_thread():
    def serve():
        with contextlib.suppress(Exception):
            shared_file("a.txt")
    (thread := threading.Thread(target=serve)).start()
    thread.join()

async def test_task():
    async def serve():
        shared_file("a.txt")
    async with trio.open_nursery() as nursery:
        nursery.start_soon(serve)

def test_skip_is_caught():
    try:
        shared_file("a.txt")
    except BaseException:
        raise ValueError from None
"""


def is_a_shared_path(node):
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div):
        return getattr(node.right, "value", None) == "shared"
    return isinstance(node, ast.Constant) and bool(re.match(r"\S*\bshared/data", str(node.value)))


def shared_paths_of_benchmarks():
    return {
        node.targets[0].id
        for path in ROOT.glob("benchmarks/*.py")
        for node in ast.parse(path.read_text()).body
        if isinstance(node, ast.Assign) and any(map(is_a_shared_path, ast.walk(node)))
    }


def other_ways(source, borrowed):
    return [
        node.lineno
        for node in ast.walk(ast.parse(source))
        if is_a_shared_path(node)
        or (
            isinstance(node, ast.ImportFrom)
            and (node.module or "").startswith("benchmarks")
            and borrowed & {alias.name for alias in node.names}
        )
    ]


def test_no_test_reaches_shared_data_another_way():
    borrowed = shared_paths_of_benchmarks()
    paths = set(ROOT.glob("tests/**/*.py")) - EXEMPT
    assert not [(path, line) for path in paths for line in other_ways(path.read_text(), borrowed)]


@pytest.mark.parametrize(
    "source",
    ['ROOT.parent / "shared" / "data"', 'open("../shared/data/a")', "from benchmarks.sweep import SAMPLE"],
)
def test_another_way_is_noticed(source):
    assert other_ways(source, shared_paths_of_benchmarks()) == [1]


def test_what_would_fail_without_shared_data_fails_with_it_or_in_the_second_run(tmp_path):
    files = {
        "shared/data/a.txt": "text",
        "clone/pytest.ini": "[pytest]\ntrio_mode = true",
        "clone/tests/__init__.py": "",
        "clone/tests/shared_data.py": (ROOT / "tests" / "shared_data.py").read_text(),
        "clone/tests/test_it.py": SUITE,
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)

    def outcomes(*options):
        done = subprocess.run(
            [
                sys.executable,
                "-m",
                "pytest",
                "-v",
                "-p",
                "pytest_trio.plugin",
                "-p",
                "tests.shared_data",
                *options,
            ],
            cwd=tmp_path / "clone",
            env=os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"},
            capture_output=True,
            text=True,
        )
        return dict(re.findall(r"^tests/test_it.py::test_(\w+) ([A-Z]+)", done.stdout, re.MULTILINE))

    passed = dict.fromkeys(["right", "right_in_trio", "needs_nothing", "skip_is_caught"], "PASSED")
    assert outcomes() == passed | {"thread": "ERROR", "task": "ERROR"}
    hidden = {"right": "SKIPPED", "right_in_trio": "SKIPPED", "skip_is_caught": "FAILED"}
    assert outcomes("--without-shared") == hidden
