"""The differential tests must reach every executable line of legacy/.

Those of legacy/NAME.f are in the folder NAME beside this file. They are run a second
time here, against a build that counts its lines and checks its subscripts; the short
ones suffice.
"""

import re
import sys
from pathlib import Path

import pytest

from tests.differential.checked_build import (
    ROOT,
    SHORT,
    build_glue,
    compile_checked,
    link,
    run,
)

PROGRAMS = sorted(path.stem for path in (ROOT / "legacy").glob("*.f"))

RUN_TESTS = """
import pathlib, sys, pytest
from tests.differential.checked_build import substitute
substitute(pathlib.Path(sys.argv[1]))
sys.exit(pytest.main(["-q", "-x", "-p", "no:cacheprovider", *sys.argv[2:]]))
"""


@pytest.mark.parametrize("program", PROGRAMS)
def test_every_line_is_reached(program, tmp_path):
    tests = sorted((Path(__file__).parent / program).glob("test_*.py"))
    # Compiling users' models takes seconds, and reaches no further line.
    tests = [path for path in tests if path.name != "test_compiled.py"]
    assert tests, f"there is no tests/differential/{program}/test_*.py"
    counting = compile_checked(ROOT / "legacy" / f"{program}.f", tmp_path, "--coverage")
    objects = [counting, *build_glue(program, tmp_path)]
    library = link(program, objects, tmp_path, "--coverage")
    run(sys.executable, "-c", RUN_TESTS, library, "-k", SHORT, *tests, cwd=ROOT)
    listing = run("gcov", "--stdout", counting, cwd=tmp_path)
    assert re.search(r"^ *\d+\*?:", listing, re.MULTILINE), "gcov counted nothing"
    assert re.findall(r"^ *(?:#####|=====):.*", listing, re.MULTILINE) == []
