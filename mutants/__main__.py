"""`python -m mutants [TEXT ...]` tries the mutants whose names hold a TEXT, or all.

It fails if one survives that equivalents.toml does not list, or if one that is listed
is caught or no longer exists.
"""

import argparse
import os
import tempfile
from pathlib import Path

import pytest

from mutants import fortran, port
from mutants.mutant import Mutant
from mutants.score import Score, read_equivalents
from mutants.subjects import SUBJECTS, Subject
from mutants.trials import Trials
from tests.differential.checked_build import ROOT, SHORT

_QUIET = ["-qq", "-s", "--assert=plain", "--tb=line", "--no-summary"]
_UNUSED_PLUGINS = ["-pno:cacheprovider", "-pno:faulthandler", "-pno:xdist"]
# These test the loading of a user's Fortran, and spend their time in the compiler.
_SELECTION = ["-k", SHORT, "--ignore=tests/differential/fltsq/test_compiled.py"]


class _Campaign:
    """A plugin that takes over once pytest has read the project's configuration."""

    def __init__(self, texts: list[str], scratch: Path) -> None:
        every = {s.title: s.mutants() for s in SUBJECTS}
        self.score = Score(read_equivalents(), set().union(*every.values()))
        self.chosen = {
            title: {n: m for n, m in mutants.items() if any(t in n for t in texts)}
            for title, mutants in every.items()
        }
        self.finished = False
        self._scratch = scratch

    @pytest.hookimpl(tryfirst=True)
    def pytest_collection(self, session: pytest.Session) -> bool:
        for subject in SUBJECTS:
            if mutants := self.chosen[subject.title]:
                self._try(subject, mutants, session)
        self.finished = True
        return True

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtestloop(self) -> bool:
        return True

    def _try(
        self, subject: Subject, mutants: dict[str, Mutant], session: pytest.Session
    ) -> None:
        print(f"{subject.title}: {len(mutants)} to try", flush=True)
        if subject.in_fortran:
            folder = Path(tempfile.mkdtemp(dir=self._scratch))
            build = fortran.Build(subject.sources[0], folder)
            build.install(None)
            trials = Trials(session, subject.tests, build.install)
            trials.collect()
        else:
            trials = Trials(session, subject.tests, port.install)
        trials.pass_unchanged()
        for name, fate in trials.fates(mutants):
            self.score.add(subject.title, name, fate)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m mutants")
    parser.add_argument("texts", nargs="*", metavar="TEXT", help="e.g. rotax.f, PICK")
    texts = parser.parse_args().texts or [""]
    os.chdir(ROOT)
    with tempfile.TemporaryDirectory() as scratch:
        # What a crashed trial leaves behind then goes with the rest.
        tempfile.tempdir = os.environ["HYPOTHESIS_STORAGE_DIRECTORY"] = scratch
        campaign = _Campaign(texts, Path(scratch))
        if not any(campaign.chosen.values()):
            parser.error(f"no mutant has {' or '.join(texts)} in its name")
        pytest.main([*_QUIET, *_UNUSED_PLUGINS, *_SELECTION], plugins=[campaign])
    if not campaign.finished:
        return 2
    campaign.score.print_table()
    return 1 if campaign.score.faults else 0


if __name__ == "__main__":
    raise SystemExit(main())
