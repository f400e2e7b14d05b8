"""A copy of a compiled model, loaded into this process.

Run as a script, this is the process of a model that needs one of its own. It imports
only the standard library, and little of that, so that it starts quickly.
"""

import _thread
import contextlib
import ctypes
import marshal
import os
import signal
import sys
import time
from collections.abc import Callable

LENGTH_BYTES = 8  # before each message
# The variable that names a trial copy's folder, and a symbol of the sandbox's library.
SANDBOX = "PYPORT_SANDBOX"
_WATCH_SECONDS = 0.2  # between checks that the parent is alive


class Resident:
    def __init__(self, path: str) -> None:
        self.library = ctypes.CDLL(path)
        self._entries: dict[str, Callable[..., None]] = {}

    def entry(self, name: str) -> Callable[..., None]:
        """Return the trampoline's entry for a routine. It releases the GIL."""
        if name not in self._entries:
            with contextlib.suppress(ValueError):  # only in what d95289d pickled
                target = ctypes.c_void_p.in_dll(self.library, f"{name}_target")
                target.value = address_of(self.library[f"{name.lower()}_"])
            self._entries[name] = self.library[f"{name}_entry"]
        return self._entries[name]

    def call(self, name: str, buffers: "tuple[ctypes._CData, ...]") -> None:
        self.entry(name)(*map(ctypes.byref, buffers))

    def failure(self) -> str:
        """Return the message of a STOP or a run-time error, if there has been one."""
        try:
            text = ctypes.c_char.in_dll(self.library, "pyport_failure")
        except ValueError:  # pickled by d95289d
            return ""
        return ctypes.string_at(ctypes.byref(text)).decode(errors="replace").strip()


def address_of(pointer: object) -> int:
    # ctypes.cast would tie the pointer into a reference cycle.
    address = ctypes.addressof(pointer)  # type: ignore[arg-type]
    return ctypes.c_size_t.from_address(address).value


def framed(message: object) -> bytes:
    data = marshal.dumps(message)  # type: ignore[arg-type]
    return len(data).to_bytes(LENGTH_BYTES) + data


def _serve(path: str, handle: int, spare: int) -> None:
    """Answer each (folder, routine, arguments) with the arguments and any failure."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent alone acts on Ctrl-C
    os.set_inheritable(
        handle, False
    )  # a command that the model starts must not hold it
    _thread.start_new_thread(_follow_parent, (os.getppid(),))
    if SANDBOX in os.environ and not hasattr(ctypes.CDLL(None), SANDBOX):
        return  # the model's files would not be safe
    model = Resident(path)
    flush = getattr(model.library, "_gfortran_flush_i4", lambda every_unit: None)
    rooms: dict[tuple[str, int, int], ctypes.Array[ctypes.c_char]] = {}
    with open(handle, "rb") as requests, open(handle, "wb", closefd=False) as answers:
        answer: object = None
        while True:
            answers.write(framed(answer))
            answers.flush()
            if not (length := int.from_bytes(requests.read(LENGTH_BYTES))):
                return
            folder, name, arguments = marshal.loads(requests.read(length))
            if folder:
                os.chdir(folder)
            buffers = []
            for place, data in enumerate(arguments):
                if (key := (name, place, len(data))) not in rooms:
                    rooms[key] = ctypes.create_string_buffer(len(data) + spare)
                rooms[key].raw = data
                buffers.append(rooms[key])
            model.call(name, tuple(buffers))
            if not (failure := model.failure()):  # or a unit may still be locked
                flush(None)  # so that output comes in order, and a crash loses none
            changed = [b[: len(a)] for a, b in zip(arguments, buffers, strict=True)]
            answer = changed, failure


def _follow_parent(parent: int) -> None:
    """Exit once orphaned, even from a model that never returns."""
    while os.getppid() == parent:
        time.sleep(_WATCH_SECONDS)
    os._exit(1)


if __name__ == "__main__":
    with contextlib.suppress(ConnectionError):
        _serve(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))
