"""Ending a worker together with the programs that it has started.

Each worker leads a session, which its programs inherit. Run as a script, this file is
a process that ends those sessions if the caller is killed. A thread in the worker could
not, as compiled code may hold the GIL for good. It imports little, to start quickly.
"""

import contextlib
import os
import signal
import sys


def session_members(leaders: set[int]) -> set[int]:
    """Return the processes in these sessions and their descendants; Linux only."""
    members, parents = set(), {}
    with contextlib.suppress(OSError):
        for pid in map(int, filter(str.isdigit, os.listdir("/proc"))):
            with contextlib.suppress(OSError, ValueError):
                with open(f"/proc/{pid}/stat", "rb") as file:
                    _, parent, _, session = file.read().rpartition(b")")[2].split()[:4]
                parents[pid] = int(parent)
                if int(session) in leaders:
                    members.add(pid)
    while children := {p for p in parents.keys() - members if parents[p] in members}:
        members |= children
    return members


def send_signal(pids: set[int], number: int) -> None:
    for pid in pids:
        with contextlib.suppress(OSError):
            os.kill(pid, number)


def end_sessions(leaders: set[int]) -> None:
    if sys.platform == "win32":
        for leader in leaders:
            os.system(f"taskkill /F /T /PID {leader} >NUL 2>&1")
        return
    members = session_members(leaders)
    # Kill the process groups first. A worker that outlived its program would record the
    # program's death as a failed evaluation.
    send_signal({-leader for leader in leaders}, signal.SIGKILL)
    send_signal(members, signal.SIGKILL)


def _guard() -> None:
    """Wait for the caller to end, and then kill the workers that it last listed.

    Each line of input lists the workers' pids. The input ends when the caller does.
    """
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    workers = ""
    for line in sys.stdin:
        workers = line
    end_sessions(set(map(int, workers.split())))


if __name__ == "__main__":
    _guard()
