"""The anchor: three members of etcd at its defaults, on loopback, written to through its JSON gateway."""

import json
import shutil
import subprocess
import time
from base64 import b64encode
from contextlib import contextmanager, suppress
from http.client import HTTPConnection, HTTPException

from benchmarks.rig import scratch
from tradenet.tools.enrolment import requested_config

PUT = {"key": b64encode(b"order").decode(), "value": b64encode(bytes(150)).decode()}
RETRY_SECONDS = 0.02  # A write that was passed to a dead leader is never answered.
PATIENCE_SECONDS = 30


class Member:
    def __init__(self, folder, peer, peers):
        self.address, self.process = requested_config("127.0.0.1:0").listen, None
        self._options = [f"--name={peer}", f"--data-dir={folder / peer}"]
        self._options += [f"--{way}-client-urls=http://{self.address}" for way in ("listen", "advertise")]
        self._options += [f"--{way}-peer-urls=http://{peer}" for way in ("listen", "initial-advertise")]
        self._options += [f"--initial-cluster={','.join(f'{each}=http://{each}' for each in peers)}"]

    def start(self):
        self.process = subprocess.Popen(["etcd", *self._options], stderr=subprocess.DEVNULL)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def insist(self, path, request, each_seconds=1):
        deadline = time.monotonic() + PATIENCE_SECONDS
        while time.monotonic() < deadline:
            connection = HTTPConnection(self.address, timeout=each_seconds)
            with suppress(OSError, HTTPException):
                return post(connection, path, request)
            connection.close()
            time.sleep(0.001)
        raise SystemExit(f"etcd at {self.address} does not answer")

    def is_leader(self):
        answer = self.insist("maintenance/status", {})
        return answer.get("leader") == answer["header"]["member_id"]


def post(connection, path, request):
    connection.request("POST", f"/v3/{path}", json.dumps(request).encode())
    response = connection.getresponse()
    answer = response.read()
    if response.status != 200:
        raise HTTPException(answer)
    return json.loads(answer)


@contextmanager
def cluster():
    if not shutil.which("etcd"):
        raise SystemExit("the anchor is missing: apt-get install etcd-server")
    with scratch() as folder:
        peers = [requested_config("127.0.0.1:0").listen for _ in range(3)]
        members = [Member(folder, peer, peers) for peer in peers]
        try:
            for member in members:
                member.start()
            yield members
        finally:
            for member in members:
                if member.process is not None:
                    member.kill()


def leader_of(members):
    """Once all take writes."""
    for member in members:
        member.insist("kv/put", PUT)
    return next(filter(Member.is_leader, members))


def write_ms(members, count):
    """To the leader, one at a time, on one connection."""
    connection, times_ms = HTTPConnection(leader_of(members).address), []
    for _ in range(count // 10 + count):
        began = time.perf_counter()
        post(connection, "kv/put", PUT)
        times_ms.append((time.perf_counter() - began) * 1000)
    connection.close()
    return times_ms[-count:]


def failover_ms(members, how, count):
    """From the signal to the leader until a survivor has taken a write."""
    times_ms = []
    for _ in range(count):
        leader = leader_of(members)
        time.sleep(1.5)  # A member that has just restarted has wound its election clock forward.
        survivor, began = next(member for member in members if member is not leader), time.perf_counter()
        leader.process.send_signal(how)
        survivor.insist("kv/put", PUT, RETRY_SECONDS)
        times_ms.append((time.perf_counter() - began) * 1000)
        leader.kill()
        leader.start()
    return times_ms
