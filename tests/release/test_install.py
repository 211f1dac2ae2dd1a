"""What an installation without the checkout, or without the extras, must have."""

import configparser
import json
import os
import shlex
import subprocess
import sys
from importlib import import_module
from importlib.metadata import packages_distributions
from importlib.util import find_spec
from pathlib import Path

import pytest

from tradenet import extras

ROOT = Path(__file__).parents[2]
SETUP = configparser.ConfigParser()
SETUP.read(ROOT / "setup.cfg")

WITHOUT_EXTRAS = """
import contextlib, io, json, sys
absent, commands = json.loads(sys.argv[1])
sys.modules.update(dict.fromkeys(absent))
import tradenet.tools.demo.failover_demo, tradenet.node.daemon
from tradenet.cli.main import main
for command in commands:
    sys.argv = ["tradenet", *command.split()]
    with contextlib.redirect_stderr(io.StringIO()) as told:
        try:
            main()
        except SystemExit as exit:
            print("\\n" + json.dumps([command, exit.code, told.getvalue()]))
"""
NEEDS = {
    "--help": None,
    "init fund --name amber": None,
    "data bars A --source A.csv": None,
    f"backtest {ROOT}/peers/moving_average.py A.csv --set short=1 --set long=2": None,
    "console --listen 127.0.0.1:0": "console",
    "console pair": "console",
    "chart A.csv": "research",
    "sweep A.csv": "research",
    "sweep A.csv --scheduler tcp://127.0.0.1:1": "cluster",
    "backtest macd A.csv": "research",
    "data bars A --source A.parquet": "data",
    "data bars A --source yahoo": "data",
    "data news A --source A.xml": "data",
    "data bars A --source ib://127.0.0.1:1?client_id=1": "ib",
}


def libraries_of_extras():
    """By the names that they are imported under. NumPy is among them."""
    wanted = "\n".join(
        text for name, text in SETUP["options.extras_require"].items() if name not in ("dev", "mutants")
    )
    names = {line.partition(">")[0].partition("[")[0].lower().replace("-", "_") for line in wanted.split()}
    provided = packages_distributions().items()
    return [module for module, of in provided if names & {each.lower().replace("-", "_") for each in of}]


def test_the_core_needs_no_extra_and_all_else_names_the_command_that_installs_its_own(tmp_path):
    (tmp_path / "A.csv").write_text(
        "date,open,high,low,close\n" + "".join(f"2024-01-1{n},1,1,1,1\n" for n in range(5))
    )
    (tmp_path / "A.parquet").write_bytes(b"PAR1")
    (tmp_path / "A.xml").write_text("<rss/>")
    absent = libraries_of_extras()
    assert {"numpy", "talib", "starlette", "ib_async", "yfinance"} <= set(absent)
    command = [sys.executable, "-c", WITHOUT_EXTRAS, json.dumps([absent, list(NEEDS)])]
    environment = os.environ | {"TRADENET_HOME": str(tmp_path / "home")}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=100)
    results = [json.loads(line) for line in done.stdout.splitlines() if line.startswith('["')]
    assert [each for each, _, _ in results] == list(NEEDS), done.stderr
    for each, status, told in results:
        assert status == (2 if NEEDS[each] else 0), (each, told)
        if NEEDS[each]:
            assert shlex.split(told.partition("; run: ")[2])[-1:] == [f"tradenet[{NEEDS[each]}]"], told
            assert ".py" not in told.partition("; run: ")[0]


def test_a_program_can_catch_a_missing_extra_as_an_import_error(monkeypatch):
    monkeypatch.setitem(sys.modules, "talib", None)
    monkeypatch.delitem(sys.modules, "tradenet.research", raising=False)
    with pytest.raises(ImportError, match=r"tradenet\[research\]"):
        import_module("tradenet.research")


@pytest.mark.parametrize(
    ("pip", "command"),
    [
        (object(), "'/my env/python' -m pip install"),
        (None, "echo 'fastecdsa>=3' | uv pip install --override - --python '/my env/python'"),
    ],
)
def test_the_command_for_an_extra_installs_into_this_interpreter(monkeypatch, pip, command):
    monkeypatch.setattr(sys, "executable", "/my env/python")
    monkeypatch.setattr(extras, "find_spec", {"pip": pip}.get)
    told = str(extras.missing_extra("data", "it", "pyarrow.parquet"))
    assert told == f"it needs pyarrow; run: {command} 'tradenet[data]'"


@pytest.mark.skipif(find_spec("setuptools") is None, reason="setuptools is not installed")
def test_a_build_has_every_file_of_the_package_and_its_mark_of_types(tmp_path):
    steps = ["egg_info", "--egg-base", tmp_path, "build_py", "--build-lib", tmp_path]
    environment = os.environ | {"TRADENET_COMPILE": "no"}
    subprocess.run([sys.executable, "setup.py", "--quiet", *steps], cwd=ROOT, env=environment, check=True)

    def files(root):
        paths = (path for path in (root / "tradenet").rglob("*") if path.is_file())
        return {
            str(path.relative_to(root))
            for path in paths
            if path.suffix not in (".pyc", ".so", ".nbi", ".nbc")
        }

    assert "tradenet/py.typed" in files(tmp_path)
    assert files(tmp_path) == files(ROOT)
