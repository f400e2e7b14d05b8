"""The `pyport` command: it parses, calls and prints.

A subcommand is a module of this package with `configure(parser)`, which adds its
arguments, and `run(arguments)`, which returns the exit code.
"""

import argparse
import importlib.metadata
import io
import os
import sys
from collections.abc import Sequence

from pyport.cli.deck import FLAG_OPTIONS

_COMMANDS = {
    "deck": "run an input deck of the 1977 ROTAX program on your own model",
    "reproduce": "run a paper's problems and show the results beside the printed ones",
    "verify": "check that the port and the Fortran agree bit for bit here",
}
# As a shell reports them; argparse also exits with 2 for bad usage.
_BAD_INPUT, _INTERRUPTED, _BROKEN_PIPE = 2, 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit code."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a title in a script it cannot show
    arguments = _parser().parse_args(
        _join_flags(sys.argv[1:] if argv is None else argv)
    )
    try:
        code: int = arguments.run(arguments)
        sys.stdout.flush()
    except BrokenPipeError:
        # Python flushes once more at exit, and would complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE
    except (ValueError, OSError, ImportError) as error:
        print(f"pyport {arguments.command}: error: {error}", file=sys.stderr)
        return _BAD_INPUT
    except KeyboardInterrupt:
        print(f"pyport {arguments.command}: interrupted", file=sys.stderr)
        return _INTERRUPTED
    return code


def _join_flags(argv: Sequence[str]) -> list[str]:
    """Make `--flag -fdec` one word, or argparse would take -fdec for our own option."""
    words: list[str] = []
    for word in argv:
        if words and words[-1] in FLAG_OPTIONS:
            word = f"{words.pop()}={word}"
        words.append(word)
    return words


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="pyport",
        description="Run and check the classic programs ROTAX (1977) and FLTSQ (1978).",
        epilog="`pyport COMMAND --help` describes each command.",
    )
    parser.add_argument("--version", action="version", version=f"pyport {_version()}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary in _COMMANDS.items():
        module = importlib.import_module(f"{__name__}.{name}")
        command = commands.add_parser(
            name,
            help=summary,
            description=module.__doc__,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        module.configure(command)
        command.set_defaults(run=module.run)
    return parser


def _version() -> str:
    try:
        return importlib.metadata.version("pyport-optimize")
    except importlib.metadata.PackageNotFoundError:
        return "(run from source, not installed)"
