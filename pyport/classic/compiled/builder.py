"""One build of a user's files: compiled, bound to the signatures, and linked."""

import contextlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from pyport.classic.compiled.adapter import adapter_source, needs_adapter
from pyport.classic.compiled.arguments import Binding, Request, bind, bind_setup
from pyport.classic.compiled.callbacks import Signature
from pyport.classic.compiled.compiler import Compiler, Dumps
from pyport.classic.compiled.flags import Flags
from pyport.classic.compiled.symbols import Program
from pyport.classic.compiled.trampoline import trampoline_source

# The routines of gfortran's library that work on what a whole process shares: units,
# the seed of the random numbers, the working directory, and OpenMP's threads.
_SHARED_STATE = re.compile(
    rb"_gfortran_(st_|set_|pause|fget|fput|fseek|[ais]?rand|chdir)|libgomp"
)


class Linked(NamedTuple):
    image: bytes
    symbols: str
    program: Program
    bindings: list[Binding]
    apart: bool  # whether each copy needs a process of its own


@dataclass(frozen=True)
class Builder:
    compiler: Compiler
    files: str  # their names, for messages
    signatures: Sequence[Signature]
    request: Request
    setup: str | None
    libraries: list[str]  # as flags for the linker
    flags: Flags

    @property
    def has_libraries(self) -> bool:
        return bool(self.libraries or self.flags.last_of("-l"))

    def roots(self, program: Program) -> list[str]:
        """Return the names of the routines that will be called from outside."""
        names = [self.request.routine or self.signatures[0].name, self.setup or ""]
        # `link` reports a misfit, after any errors of compilation that may cause it.
        with contextlib.suppress(ValueError):
            names += [binding.routine.name for binding in self._bind(program)]
        return list(dict.fromkeys(name.rpartition("::")[2] for name in names if name))

    def link(self, dumps: Dumps) -> Linked:
        """Link what the compiler has just made, of which these are the dumps."""
        program = Program(*dumps)
        setup = bind_setup(program, self.setup, self.files) if self.setup else None
        bindings = self._bind(program)
        # These options may change any routine's name or convention, as -ff2c does.
        may_differ = bool(self.flags.last_of("-f", "-m"))
        adapted = {
            binding.signature.name: adapter_source(binding)
            for binding in (*bindings, setup)
            if binding and (may_differ or needs_adapter(binding))
        }
        settings = self.flags.library_settings
        trampoline = trampoline_source(bindings, setup, adapted, settings)
        adapters = "".join(adapted.values())
        image = self.compiler.link(trampoline, adapters, self.libraries)
        apart = self.has_libraries or bool(_SHARED_STATE.search(image))
        return Linked(image, dumps.symbols, program, bindings, apart)

    def _bind(self, program: Program) -> list[Binding]:
        return bind(program, self.signatures, self.request, self.files)
