"""A copy of a compiled model in a process of its own.

gfortran's library keeps its units for a whole process, and ends that process at an
error. Apart, a copy has its own files and cards, and Python outlives it.
"""

import contextlib
import ctypes
import marshal
import os
import select
import signal
import socket
import stat
import subprocess
import sys
import tempfile
import threading
import weakref
from collections.abc import Mapping
from typing import Any

from pyport.classic.compiled import resident
from pyport.classic.compiled.callbacks import SPARE

MOST_CARDS = 100_000_000  # bytes
_STDIN, _STDERR = 0, 2
_LAST_WORDS = 2000  # bytes of stderr that are kept for an error message
_CHUNK = 2**16
_GRACE_SECONDS = 2.0  # to close its files
_FIRST_CARD_SECONDS = 2.0  # a pipe that is silent for longer may never be written to
_taking_cards = threading.Lock()


class Process:
    """Has the methods of `Resident`, but no address that the Fortran could call."""

    def __init__(
        self,
        path: str,
        cards: bytes | None,
        environment: Mapping[str, str] = {},
        is_quiet: bool = False,
    ) -> None:
        self._is_quiet = is_quiet
        self._socket, far_end = socket.socketpair()
        spare = SPARE * ctypes.sizeof(ctypes.c_double)
        arguments = [resident.__file__, path, str(far_end.fileno()), str(spare)]
        with far_end, tempfile.TemporaryFile() as deck:
            deck.write(cards or b"")
            deck.seek(0)
            self._process = subprocess.Popen(
                [sys.executable, "-S", *arguments],
                stdin=None if cards is None else deck,
                stdout=subprocess.DEVNULL if is_quiet else None,
                stderr=subprocess.PIPE,
                pass_fds=[far_end.fileno()],
                env={**os.environ, "GFORTRAN_ERROR_BACKTRACE": "n", **environment},
            )
        self._close = weakref.finalize(
            self, _close, self._process, self._socket, os.getpid()
        )
        assert self._process.stderr is not None
        self._stderr = self._process.stderr.fileno()
        self._ready = select.poll()
        for handle in self._stderr, self._socket.fileno():
            self._ready.register(handle, select.POLLIN)
        self._folder = self._failure = ""
        self._exchange(b"")  # it answers once the file is loaded

    def call(self, name: str, buffers: tuple[Any, ...]) -> None:
        folder = self._new_folder()
        request = resident.framed((folder, name, [bytes(b) for b in buffers]))
        changed, self._failure = self._exchange(request)
        for buffer, data in zip(buffers, changed, strict=True):
            ctypes.memmove(ctypes.byref(buffer), data, len(data))

    def failure(self) -> str:
        return self._failure

    def kill(self) -> None:
        """End the process. A call that another thread is waiting for then fails."""
        self._process.kill()

    def _new_folder(self) -> str:
        """Return the working directory if it has changed, for the model to follow."""
        with contextlib.suppress(FileNotFoundError):
            if (folder := os.getcwd()) != self._folder:
                self._folder = folder
                return folder
        return ""

    def _exchange(self, request: bytes) -> Any:
        try:
            with contextlib.suppress(ConnectionError):  # it has died, as we will see
                self._socket.sendall(request)
            return self._answer()
        except BaseException:  # Ctrl-C too: a call cannot be taken up again
            self._process.kill()
            self._close()
            raise

    def _answer(self) -> Any:
        """Wait for the answer, and meanwhile pass on what the model says on stderr."""
        answer, said, head = bytearray(), b"", resident.LENGTH_BYTES
        while len(answer) < head + int.from_bytes(answer[:head]):
            if self._stderr in dict(self._ready.poll()):
                if text := os.read(self._stderr, _CHUNK):
                    said = (said + text)[-_LAST_WORDS:]
                    with contextlib.suppress(OSError):
                        os.write(_STDERR, b"" if self._is_quiet else text)
                else:
                    self._ready.unregister(self._stderr)
                continue
            part = b""
            with contextlib.suppress(ConnectionError):
                part = self._socket.recv(_CHUNK)
            if not part:
                raise failed(_cause(self._process.wait(), said))
            answer += part
        return marshal.loads(answer[head:])


def failed(cause: str) -> RuntimeError:
    return RuntimeError(f"the Fortran has ended the run. {cause}")


def _cause(code: int, said: bytes) -> str:
    text = said.decode(errors="replace").strip()
    if code < 0:
        return f"It crashed: {signal.strsignal(-code)}. {text}".strip()
    return text or f"A routine outside its files reached a STOP, with code {code}."


def _close(process: "subprocess.Popen[bytes]", pipe: socket.socket, owner: int) -> None:
    with pipe, process, contextlib.suppress(OSError):
        if os.getpid() == owner:  # a fork inherits us, but must leave the model alone
            pipe.shutdown(socket.SHUT_WR)
            try:
                process.wait(_GRACE_SECONDS)
            except subprocess.TimeoutExpired:
                process.kill()


def take_cards() -> bytes | None:
    """Return the rest of the standard input, and leave it there to be read again.

    A pipe is read to its end, and a file with the same text takes its place. A silent
    pipe or a terminal gives None: each copy then reads for itself.
    """
    with _taking_cards:
        try:
            mode = os.fstat(_STDIN).st_mode
        except OSError:
            return None
        if not (stat.S_ISREG(mode) or stat.S_ISFIFO(mode) or stat.S_ISSOCK(mode)):
            return None
        if not select.select([_STDIN], [], [], _FIRST_CARD_SECONDS)[0]:
            return None
        with open(_STDIN, "rb", closefd=False) as stream:
            cards = stream.read(MOST_CARDS + 1)
        if stat.S_ISREG(mode):
            os.lseek(_STDIN, -len(cards), os.SEEK_CUR)
        else:
            with tempfile.TemporaryFile() as file:
                file.write(cards)
                file.seek(0)
                os.dup2(file.fileno(), _STDIN)
    if len(cards) > MOST_CARDS:
        raise ValueError(
            "the model reads unit 5, and the standard input is over 100 MB; have it "
            "OPEN that data as a file"
        )
    return cards
