"""The whole command, on a checkout of a few lines."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytest.importorskip("cosmic_ray", reason="the extra `mutants` is not installed")

CORE = """\
FIRST = [0][0]


def checked(a):
    return -a


def unchecked(a):
    return -a


def spin():
    while False:
        pass
"""
TEST = """\
from tradenet.core.trading.core import checked, spin, unchecked

def test_it():
    spin(), unchecked(1)
    assert checked(1) == -1

def test_that_fails_anyway():
    unchecked(1)
    assert False
"""


def test_survivors_are_shown_fail_the_run_and_can_be_explained(tmp_path):
    shutil.copytree(Path(__file__).parent, tmp_path / "tests" / "mutants")
    empty = "tradenet/__init__ tests/__init__ tests/core/execution/a tests/core/group/a tests/mutants/storms"
    empty += " tests/home/test_limits_file"
    files = dict.fromkeys(empty.split(), "") | {
        "tradenet/core/trading/core": CORE,
        "tests/core/trading/test_core": TEST,
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / f"{name}.py").write_text(text)

    def run(*options):
        command = [sys.executable, "-m", "tests.mutants", *options]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    done = run()
    outcomes = dict(re.findall(r"core.py:(5|9|13) (.*)", done.stderr))
    assert outcomes == {
        "5": "caught by tests/core/trading/test_core.py::test_it",
        "9": "SURVIVED",
        "13": "caught by a timeout",
    }
    assert done.returncode == 1 and "-    return -a" in done.stdout
    assert "test_that_fails_anyway fails with no mutant" in done.stdout
    assert (tmp_path / "tradenet/core/trading/core.py").read_text() == CORE
    ids = re.findall(r"^\[(\w+)\]$", done.stdout, re.MULTILINE)
    assert run("--survivors").returncode == 1
    (tmp_path / "tests/mutants/equivalent.toml").write_text("".join(f'[{id}]\nreason = "so"\n' for id in ids))
    assert run("--survivors").returncode == 0
