"""Help, the version and completion."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tradenet.core.trading.algo_plan import REPLACEABLE_TERMS, TERMS
from tradenet.version import VERSION

HEAVY = {"cryptography", "libp2p", "numpy", "rich", "sqlite3", "trio"}
ENVIRONMENT = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}


def test_the_version_is_that_of_the_release(tradenet):
    assert tradenet("--version") == (0, f"tradenet, version {VERSION}\n", "")


@pytest.mark.parametrize("completing", [{}, {"_TRADENET_COMPLETE": "zsh_complete"}], ids=["help", "tab"])
def test_listing_the_commands_imports_nothing_heavy(completing):
    environment = os.environ | completing | {"COMP_WORDS": "tradenet ", "COMP_CWORD": "1"}
    command = [sys.executable, "-X", "importtime", "-m", "tradenet", "--help"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "sweep" in done.stdout
    assert imported & {"click", *HEAVY} == {"click"}
    assert ("msgspec" in imported) == bool(completing)


@pytest.mark.parametrize(
    ("line", "offers"),
    [
        ("re", "plain,replace plain,recommend plain,recommendations plain,resume plain,resolve plain,revoke"),
        ("data qu", "plain,quotes"),
        ("advise ", "plain,buy plain,sell"),
        ("advise buy ", ""),
        ("advise buy 1 A --li", "plain,--limit"),
        ("advise buy 1 A --algo t", "plain,take plain,twap"),
        ("advise --file bas", "file,bas"),
        ("limits set ", "file,"),
        ("invite ada --role w", "plain,witness"),
    ],
)
def test_what_a_tab_offers(tradenet, monkeypatch, line, offers):
    monkeypatch.setenv("_TRADENET_COMPLETE", "bash_complete")
    monkeypatch.setenv("COMP_WORDS", f"tradenet {line}")
    monkeypatch.setenv("COMP_CWORD", str(len(line.split(" "))))
    assert tradenet("")[1].split() == offers.split()


SCRIPTS = {
    "bash": """
        eval "$(tradenet completion bash)"; COMP_WORDS=(tradenet hand); COMP_CWORD=1
        _tradenet_completion tradenet; echo "${COMPREPLY[@]}"
    """,
    "zsh": """
        compdef() { completer=$1 }; _describe() { print -l ${(P)3} }
        eval "$(tradenet completion zsh)"; words=(tradenet hand); CURRENT=2; $completer; true
    """,
    "fish": "tradenet completion fish | source; complete --do-complete 'tradenet hand'",
}


@pytest.mark.parametrize("shell", SCRIPTS)
def test_a_real_shell_completes_a_command(shell, tmp_path):
    if not shutil.which(shell):
        pytest.skip(f"{shell} is not installed")
    environment = ENVIRONMENT | {"HOME": str(tmp_path)}
    done = subprocess.run([shell, "-c", SCRIPTS[shell]], env=environment, capture_output=True, text=True)
    assert done.stdout.startswith("handover"), done.stderr


@pytest.mark.parametrize("command", ["advise buy 1 A", "replace a"])
def test_a_term_without_its_value_is_refused_and_not_left_out(tradenet, command):
    terms = TERMS if "advise" in command else REPLACEABLE_TERMS
    for name in (name for name, term in terms.items() if term.kind.shape is not bool):
        status, _, error = tradenet(f"{command} --{name}")
        assert (status, "requires an argument" in error) == (2, True), name
