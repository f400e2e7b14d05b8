"""A library that keeps a trial copy of a model from leaving any trace.

It is loaded ahead of the C library, and stands in for the functions through which
gfortran's library reaches files. A file that is opened for writing, or deleted, is
first copied to a private folder, and the copy serves from then on. Running a command,
or anything else that could not be undone, ends the process. It guards against
accidents, not against hostile code.
"""

import re

from pyport.classic.compiled.compiler import compile_c
from pyport.classic.compiled.resident import SANDBOX

_REFUSED = (
    *("system", "popen", "fork", "posix_spawn", "posix_spawnp", "kill", "connect"),
    *("link", "symlink", "rename", "chmod", "mkdir", "rmdir"),
)
# What a library that needs the sandbox must import, if it has no input or output.
_ACTS = re.compile("|".join([*_REFUSED, "execute_command|symlnk|open|remove"]).encode())

_SOURCE = r"""
#define _GNU_SOURCE
#include <dlfcn.h>
#include <linux/fcntl.h>
#include <linux/limits.h>
#include <stddef.h>

/* The usual headers would declare, in many variants, the names that are replaced. */
char *getenv(const char *), *getcwd(char *, size_t);
char *strpbrk(const char *, const char *);
int snprintf(char *, size_t, const char *, ...);
int strncmp(const char *, const char *, size_t);
int close(int);
long read(int, void *, size_t), write(int, const void *, size_t);
void _exit(int);

int SANDBOX;  /* the copy looks for this, to know that the library is in place */
#define REAL(name) ((long (*)())dlsym(RTLD_NEXT, name))

/* Name the private copy by a hash (FNV-1a) of the file's full name. */
static void private_name(const char *path, const char *suffix, char *name) {
  char folder[PATH_MAX] = "", full[2 * PATH_MAX];
  unsigned long long hash = 0xcbf29ce484222325;
  if (*path != '/' && !getcwd(folder, sizeof folder)) _exit(1);
  while (!strncmp(path, "./", 2)) path += 2;
  snprintf(full, sizeof full, "%s/%s", folder, path + (*path == '/'));
  for (char *c = full; *c; c++) hash = (hash ^ *c) * 0x100000001b3;
  snprintf(name, PATH_MAX, "%s/%llx%s", getenv("SANDBOX"), hash, suffix);
}

static void copy(const char *from, const char *to) {
  char block[1 << 14];
  int in = REAL("open64")(from, O_RDONLY | O_NONBLOCK);
  if (in < 0) return;
  if (REAL("lseek64")(in, 0L, 0) < 0) _exit(1);  /* a pipe, which reading would empty */
  int out = REAL("open64")(to, O_WRONLY | O_CREAT, 0600);
  for (long count; (count = read(in, block, sizeof block)) > 0;)
    if (write(out, block, count) != count) _exit(1);
  close(in), close(out);
}

/* Return the name to use. A mark remembers the copy even once that is deleted. */
static const char *place(const char *path, int changes) {
  static __thread char name[PATH_MAX];
  char mark[PATH_MAX];
#define BEGINS(text) (!strncmp(path, text, sizeof text - 1))
  if (BEGINS("/dev/null") || BEGINS("/dev/std") || BEGINS("/dev/urandom")) return path;
  if (BEGINS("/dev/") && !BEGINS("/dev/shm/")) _exit(1);  /* such as a terminal */
  private_name(path, "", name), private_name(path, ".mark", mark);
  if ((int)REAL("access")(mark, 0) == 0) return name;
  if (!changes) return path;
  copy(path, name);
  close(REAL("open64")(mark, O_WRONLY | O_CREAT, 0600));
  return name;
}

#define OPEN(name)                                                             \
  int name(const char *path, int flags, int mode) {                            \
    int changes = flags & (O_WRONLY | O_RDWR | O_CREAT | O_TRUNC);             \
    return REAL(#name)(place(path, changes), flags, mode);                     \
  }
#define FOPEN(name)                                                            \
  void *name(const char *path, const char *mode) {                             \
    return (void *)REAL(#name)(place(path, !!strpbrk(mode, "wa+")), mode);     \
  }
#define ON_PATH(name, changes)                                                 \
  int name(const char *path, long more) {                                      \
    return REAL(#name)(place(path, changes), more);                            \
  }
#define REFUSE(name) void name(void) { _exit(1); }

OPEN(open) OPEN(open64) FOPEN(fopen) FOPEN(fopen64)
ON_PATH(access, 0) ON_PATH(stat, 0) ON_PATH(stat64, 0)
ON_PATH(unlink, 1) ON_PATH(remove, 1)
"""


def acts_outside(image: bytes) -> bool:
    """Whether a library may change files or start programs, other than by its units."""
    return bool(_ACTS.search(image))


def sandbox_image() -> bytes:
    """Return the library. Where there is none, a copy that needs it will not start."""
    refusals = " ".join(f"REFUSE({name})" for name in _REFUSED)
    source = _SOURCE.replace("SANDBOX", SANDBOX) + refusals
    try:
        return compile_c(source, "-shared", "-fno-builtin", "-Wl,-s,--as-needed")
    except ValueError:  # it needs the headers of Linux
        return b""
