"""`python -m benchmarks [NAME ...]` prints the named benchmarks, or all of them."""

import argparse
import importlib
import os
import re
from pathlib import Path


def available() -> list[str]:
    """Return the modules here that define `main`, without importing their peers."""
    return sorted(
        path.stem
        for path in Path(__file__).parent.glob("[!_]*.py")
        if re.search(r"^def main\(", path.read_text(encoding="utf-8"), re.MULTILINE)
    )


def main() -> None:
    # Before numpy loads: idle BLAS threads would be counted as CPU time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    known = available()
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(known))
    names = parser.parse_args().names or known
    if unknown := [name for name in names if name not in known]:
        parser.error(f"no benchmark {unknown[0]!r}; choose from {', '.join(known)}")
    for name in names:
        print(f"## {name}\n", flush=True)
        importlib.import_module(f"benchmarks.{name}").main()
        print(flush=True)


if __name__ == "__main__":
    main()
