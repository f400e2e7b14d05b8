"""C code linked into a user's Fortran: the entries through which it is called.

An entry calls the set-up routine the first time, and converts for single precision. The
code also replaces gfortran's routines that end a program, within that one library. They
jump back to the entry, which asks the solver to halt in the usual way. Static variables
will do, because each thread loads its own copy of the library.
"""

import math
from collections.abc import Collection, Iterable

from pyport.classic.compiled.callbacks import SPARE, WATCHED, Signature

_ENDINGS = r"""
#include <math.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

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
_CONVERSIONS = f"""
typedef struct {{ float *values; size_t count; }} Single;

static float *narrow(Single *to, const double *from, size_t count, float beyond) {{
  if (!to->values || to->count != count) {{
    free(to->values);
    to->count = count;
    if (!(to->values = calloc(count + {SPARE}, sizeof(float))))
      _gfortran_os_error("no memory for an argument in single precision");
    for (size_t i = count; i < count + {WATCHED}; i++) to->values[i] = beyond;
  }}
  for (size_t i = 0; i < count; i++) to->values[i] = from[i];
  return to->values;
}}

/* What the routine set past the end is passed on, for the caller to find. */
static void widen(const Single *from, double *to) {{
  for (size_t i = 0; i < from->count + {WATCHED}; i++)
    if (i < from->count || !isnan(from->values[i])) to[i] = from->values[i];
}}

static int is_set_up;
"""
_ENTRY = """
void {routine}({pointers});

void {name}_entry({parameters}) {{
  if (_setjmp(way_out)) {{ *{flag} = -1; return; }}
  {setup}
  {before}
  {routine}({arguments});
  {after}
}}
"""


def trampoline_source(
    entries: Iterable[tuple[Signature, Collection[str]]], setup: Signature | None
) -> str:
    """Define NAME_entry for each signature, given its arguments in single precision."""
    first = ""
    if setup is not None:
        name = setup.link_name
        first = f"if (!is_set_up) {{ void {name}(void); {name}(); is_set_up = 1; }}"
    return _ENDINGS + _CONVERSIONS + "".join(_entry(*one, first) for one in entries)


def _entry(signature: Signature, singles: Collection[str], setup: str) -> str:
    before, arguments, after = [], [], ""
    beyond = "NAN" if math.isnan(signature.beyond) else signature.beyond
    for role in signature.arguments:
        name = role.lower()
        if role not in singles:
            arguments.append(name)
            continue
        if role in signature.arrays:
            count = " * ".join(f"(size_t)*{n.lower()}" for n in signature.arrays[role])
            before.append(f"static Single {name}4;")
            arguments.append(f"narrow(&{name}4, {name}, {count}, {beyond})")
            back = f"widen(&{name}4, {name});"
        else:
            before.append(f"float {name}4 = *{name};")
            arguments.append(f"&{name}4")
            back = f"*{name} = {name}4;"
        if role == signature.result:
            after = back
    return _ENTRY.format(
        name=signature.name,
        routine=signature.link_name,
        pointers=", ".join(["void *"] * len(arguments)),
        parameters=signature.c_parameters,
        flag=signature.halt_flag.lower(),
        setup=setup,
        before=" ".join(before),
        arguments=", ".join(arguments),
        after=after,
    )
