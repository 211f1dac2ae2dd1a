"""The first release, taken from git and run as real processes."""

import io
import json
import os
import subprocess
import sys
import tarfile
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.system.rig import COMMAND_SECONDS, Rig, with_lines
from tradenet.home import Home

COMMIT = "b643ad9"
ROOT = Path(__file__).parents[2]
USER = Path(__file__).with_name("released_user.py")


def unpack(folder):
    git = ["git", "-C", ROOT]
    try:
        subprocess.run([*git, "cat-file", "-e", f"{COMMIT}^{{commit}}"], check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(f"the released commit {COMMIT} is not in this checkout")
    archive = subprocess.run([*git, "archive", COMMIT, "tradenet"], check=True, capture_output=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder


class MixedRig(Rig):
    """The members named in `old` run the first release."""

    def __init__(self, directory, source):
        super().__init__(directory)
        self.old = set()
        self._environment = os.environ | {"PYTHONPATH": str(source)}
        self._environment.pop("PYTHONDONTWRITEBYTECODE", None)  # Each process would compile it all again.

    def enrol_old(self, *members):
        """Each is a name, a role, a broker and where it listens. The first founds the group, if none has."""
        done = self.python(USER, "enrol", self.directory, json.dumps(members))
        assert done.returncode == 0, done.stderr
        for name, *_ in members:
            self.members[name] = Home(self.home(name)).membership()
            self.old.add(name)

    def python(self, *arguments):
        """With the first release as `tradenet`."""
        process = self._popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
        try:
            outputs = process.communicate(timeout=COMMAND_SECONDS)
        finally:
            process.kill()
        return with_lines(subprocess.CompletedProcess(process.args, process.returncode, *outputs))

    def run_old(self, name, *arguments):
        return self.python("-m", "tradenet", *arguments, "--home", self.home(name))

    @contextmanager
    def old_user(self, name):
        """Yields a function that calls a method of `released_user.User` in that member's home."""

        def call(*request):
            print(json.dumps(request), file=process.stdin, flush=True)
            answer = process.stdout.readline()
            assert answer, self.log(name)
            return json.loads(answer)

        with (self.directory / f"{name}.log").open("ab") as log:
            process = self._popen(
                [USER, "serve", self.home(name)], stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=log
            )
        with process:
            try:
                yield call
            finally:
                process.kill()

    def _spawn(self, name, *arguments):
        if name not in self.old:
            super()._spawn(name, *arguments)
            return
        with (self.directory / f"{name}.log").open("ab") as log:
            self.processes[name] = self._popen(["-m", "tradenet", *arguments], stdout=log, stderr=log)

    def _popen(self, arguments, stdin=subprocess.DEVNULL, **outputs):
        command = [sys.executable, "-P", *map(str, arguments)]
        return subprocess.Popen(command, env=self._environment, stdin=stdin, text=True, **outputs)
