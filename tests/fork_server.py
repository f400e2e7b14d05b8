"""Runs Python scripts in forks of one interpreter, which has imported the packages.

Each script has a process of its own, as from a shell, but saves the second that the
imports would take. Warnings are errors.
"""

import gc
import importlib
import json
import os
import runpy
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGES = "pyport", "scipy.optimize", "matplotlib.pyplot"


class ForkServer(subprocess.Popen):
    def __init__(self):
        super().__init__(
            [sys.executable, "-W", "error", "-P", __file__],
            env=os.environ | {"PYTHONPATH": str(ROOT)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    def output_of(self, folder, *arguments):
        """Run `python *arguments` in a folder, and return what it printed."""
        print(json.dumps([str(folder), *arguments]), file=self.stdin, flush=True)
        exit_code = int(self.stdout.readline())
        output, errors = ((folder / name).read_text() for name in ("stdout", "stderr"))
        assert exit_code == 0, output + errors
        return output


def _run_as_main(folder, *arguments):
    os.chdir(folder)
    for handle, name in enumerate([os.devnull, "stdout", "stderr"]):
        with open(name, "w" if handle else "r") as file:
            os.dup2(file.fileno(), handle)
    if arguments[0] == "-m":
        sys.argv[:] = arguments[1:]
        sys.path.insert(0, folder)
        runpy.run_module(arguments[1], run_name="__main__", alter_sys=True)
    else:
        sys.argv[:] = arguments
        sys.path.insert(0, str(Path(arguments[0]).resolve().parent))
        runpy.run_path(arguments[0], run_name="__main__")


def _serve():
    for name in PACKAGES:
        importlib.import_module(name)
    gc.freeze()  # or each fork would go through all the modules at its exit
    for request in sys.stdin:
        if not (pid := os.fork()):
            return _run_as_main(*json.loads(request))
        print(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]), flush=True)
    return None


if __name__ == "__main__":
    _serve()
