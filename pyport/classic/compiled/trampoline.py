"""C code linked into a user's Fortran: the entries through which it is called.

An entry calls the set-up routine the first time, and hands the user's routine its
arguments in its own order and types. The code also replaces gfortran's routines that
end a program, within that one library. They jump back to the entry, which asks the
solver to halt in the usual way. Static variables will do, because each thread loads its
own copy of the library.
"""

import math
from collections.abc import Collection, Iterable

from pyport.classic.compiled.adapter import adapter_name
from pyport.classic.compiled.arguments import Binding
from pyport.classic.compiled.callbacks import SPARE, WATCHED
from pyport.classic.compiled.roles import INTEGER_ROLES

# Entries without arguments, which change how the process that calls them behaves.
CATCH_CRASHES, ROUND_UP, ROUND_DOWN = "CATCH_CRASHES", "ROUND_UP", "ROUND_DOWN"
# This entry gives the number of basic blocks that have run, if built with the option.
COUNT_BLOCKS, COUNTING_OPTION = "COUNT_BLOCKS", "-fsanitize-coverage=trace-pc"

_C_TYPES = {
    "REAL 4": "float",
    "REAL 8": "double",
    "REAL 10": "long double",
    "REAL 16": "_Float128",
    **{f"INTEGER {size}": f"int{8 * size}_t" for size in (1, 2, 4, 8)},
}
_COUNTS = {"X": "size_n", "F": "size_m", "FJAC": "(size_t)size_m * size_n"}
_VALUES, _JACOBIAN = 1, 2  # MINPACK's IFLAG

_ENDINGS = r"""
#include <fenv.h>
#include <math.h>
#include <setjmp.h>
#include <signal.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static jmp_buf way_out;
char pyport_failure[1024];

#define REPLACE(name) __attribute__((visibility("hidden"))) void _gfortran_##name
#define STOP(name, parameters, ...)                             \
  REPLACE(name) parameters {                                    \
    fprintf(stderr, __VA_ARGS__);                               \
    int used = sprintf(pyport_failure, "It reached a STOP: ");  \
    snprintf(pyport_failure + used, 512, __VA_ARGS__);          \
    _longjmp(way_out, 1);                                       \
  }

#define TEXT (int)length, text ? text : ""
STOP(stop_string, (const char *text, size_t length), "STOP %.*s\n", TEXT)
STOP(error_stop_string, (const char *text, size_t length), "ERROR STOP %.*s\n", TEXT)
STOP(stop_numeric, (int code), "STOP %d\n", code)
STOP(error_stop_numeric, (int code), "ERROR STOP %d\n", code)
STOP(exit_i4, (int *code), "EXIT %d\n", code ? *code : 0)
STOP(abort, (void), "ABORT\n")

#define FAILURE "%.400s\nFortran runtime error: "
#define FAIL(name, where, ...)                                \
  REPLACE(name)(__VA_ARGS__, ...) {                           \
    va_list values;                                           \
    va_start(values, format);                                 \
    int used = snprintf(pyport_failure, 512, FAILURE, where); \
    vsnprintf(pyport_failure + used, 512, format, values);    \
    va_end(values);                                           \
    _longjmp(way_out, 1);                                     \
  }

FAIL(runtime_error, "", const char *format)
FAIL(runtime_error_at, place, const char *place, const char *format)
FAIL(os_error, "", const char *format)
FAIL(os_error_at, place, const char *place, const char *format)
"""
_CONTROLS = f"""
static volatile sig_atomic_t is_inside;
static struct sigaction before[NSIG];

static void on_crash(int number) {{
  if (!is_inside) {{  /* not the model's doing */
    sigaction(number, &before[number], NULL);
    raise(number);
    return;
  }}
  snprintf(pyport_failure, 512, "It crashed: %s.", strsignal(number));
  _longjmp(way_out, 1);
}}

void {CATCH_CRASHES}_entry(void) {{
  static char room[1 << 16];  /* the crash may be that the stack is full */
  sigaltstack(&(stack_t){{.ss_sp = room, .ss_size = sizeof room}}, NULL);
  struct sigaction ours = {{.sa_handler = on_crash}};
  ours.sa_flags = SA_ONSTACK | SA_NODEFER;
  int numbers[] = {{SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGABRT, SIGTRAP, 0}};
  for (int *number = numbers; *number; number++)
    sigaction(*number, &ours, &before[*number]);
}}

void {ROUND_UP}_entry(void) {{ fesetround(FE_UPWARD); }}
void {ROUND_DOWN}_entry(void) {{ fesetround(FE_DOWNWARD); }}

static int64_t blocks;
__attribute__((visibility("hidden")))
void __sanitizer_cov_trace_pc(void) {{ blocks++; }}
void {COUNT_BLOCKS}_entry(int64_t *count) {{ *count = blocks; }}

static int is_set_up;
"""
# Macros, so that they serve each type of real. `own` is an array of the routine's type.
_CONVERSIONS = f"""
#define MAKE_ROOM(own, count, beyond)                                       \\
  static size_t own##_count;                                                \\
  if (!own || own##_count != count) {{                                       \\
    free(own);                                                              \\
    own##_count = count;                                                    \\
    if (!(own = calloc(count + {SPARE}, sizeof *own)))                      \\
      _gfortran_os_error("no memory to convert an argument");               \\
    for (size_t i = count; i < count + {WATCHED}; i++) own[i] = beyond;     \\
  }}

#define COPY_IN(own, given)                                                 \\
  for (size_t i = 0; i < own##_count; i++) own[i] = given[i];

/* What the routine set past the end is passed on, for the caller to find. */
#define COPY_OUT(own, given)                                                \\
  for (size_t i = 0; i < own##_count + {WATCHED}; i++)                      \\
    if (i < own##_count || own[i] == own[i]) given[i] = own[i];
"""
_ENTRY = """
void {name}_entry({parameters}) {{
  if (_setjmp(way_out)) {{ is_inside = 0; *{flag} = -1; return; }}
  is_inside = 1;
  int size_m = {m}, size_n = *n;
  if (!is_set_up) {{ {setup} is_set_up = 1; }}
  {body}
  is_inside = 0;
}}
"""


def trampoline_source(
    bindings: Iterable[Binding],
    setup: Binding | None,
    adapted: Collection[str],
    settings: Iterable[tuple[str, str]],
) -> str:
    """Define NAME_entry for each binding's signature.

    The signatures named in `adapted` have adapters. `settings` are calls of gfortran's
    library, each with one number, to be made first.
    """
    first = [f"void {name}(int); {name}({value});" for name, value in settings]
    if setup is not None:
        first.append(_call(setup, [], setup.signature.name in adapted))
    entries = [
        _ENTRY.format(
            name=binding.signature.name,
            parameters=binding.signature.c_parameters,
            flag=binding.signature.halt_flag.lower(),
            setup=" ".join(first),
            m="*m" if binding.signature.has_residuals else "1",
            body="\n  ".join(_body(binding, binding.signature.name in adapted)),
        )
        for binding in bindings
    ]
    return "".join([_ENDINGS, _CONTROLS, _CONVERSIONS, *entries])


def _body(binding: Binding, is_adapted: bool) -> list[str]:
    signature, roles = binding.signature, binding.roles
    before, pointers, after = [], [], []
    for role in roles:
        prepare, pointer, hand_back = _argument(binding, role)
        before.append(prepare)
        pointers.append(pointer)
        after.append(hand_back)
    calls = [_call(binding, pointers, is_adapted)]
    if signature.result == "FJAC" and {"F", "IFLAG"} <= roles.keys():
        # MINPACK asks for a Jacobian only where it has just had the residuals, and a
        # routine may count on what that call has left in FVEC or in COMMON.
        calls.append(f"if (own_IFLAG >= 0) {{ own_IFLAG = {_JACOBIAN}; {calls[0]} }}")
    for flag in sorted(roles.keys() & {"IFLAG", signature.halt_flag}):
        after.append(f"if (own_{flag} < 0) *{signature.halt_flag.lower()} = -1;")
    return [*before, *calls, *after]


def _argument(binding: Binding, role: str) -> tuple[str, str, str]:
    """Return the code before the call, the pointer that is passed, and that after."""
    signature, c_type = binding.signature, _C_TYPES[binding.roles[role].type]
    own, given = f"own_{role}", role.lower()
    is_given, is_result = role in signature.arguments, role == signature.result
    if role in INTEGER_ROLES:
        value = {"IFLAG": _VALUES, "N": "size_n"}.get(role, "size_m")
        error = f'_gfortran_os_error("{role} is too large for its type of INTEGER")'
        return (
            f"{c_type} {own} = {value}; if ({own} != {value}) {error};",
            f"&{own}",
            "",
        )
    if is_given and c_type == "double":
        return "", given, ""
    if role == "R" or (role == "F" and not signature.has_residuals):
        prepare = f"{c_type} {own} = {f'*{given}' if is_given else 0};"
        return prepare, f"&{own}", f"*{given} = {own};" * is_result
    # An array that the signature lacks is only room for the routine to write in.
    beyond = "NAN" if math.isnan(signature.beyond) else signature.beyond
    prepare = f"static {c_type} *{own}; MAKE_ROOM({own}, {_COUNTS[role]}, {beyond})"
    prepare += f" COPY_IN({own}, {given})" * is_given
    return prepare, own, f"COPY_OUT({own}, {given})" * is_result


def _call(binding: Binding, pointers: list[str], is_adapted: bool) -> str:
    name = f"{binding.routine.name.lower()}_"
    if is_adapted:
        name, pointers = adapter_name(binding), ["&size_m", "&size_n", *pointers]
    parameters = ", ".join(["void *"] * len(pointers)) or "void"
    return f"{{ void {name}({parameters}); {name}({', '.join(pointers)}); }}"
