"""Every code block of the manual runs, and so does every example."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = sorted((ROOT / "examples").glob("*.py"))


def blocks(page):
    return re.findall(
        r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S
    )


@pytest.fixture
def python(tmp_path):
    """Run Python in a folder that holds a copy of the examples."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    environment = os.environ | {"PYTHONPATH": str(ROOT)}

    def run(*arguments):
        command = [sys.executable, "-W", "error", *arguments]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return run


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_blocks_run(page, python, tmp_path):
    assert {language for language, _ in blocks(page)} <= {
        "python",
        "sh",
        "text",
        "fortran",
    }
    script = "\n".join(code for language, code in blocks(page) if language == "python")
    (tmp_path / "page.py").write_text(script, encoding="utf-8")
    python("page.py")
    for language, code in blocks(page):
        for line in code.splitlines() if language == "sh" else ():
            program, *arguments = shlex.split(line, comments=True)
            if program == "make":  # this test is part of `make test`, so no real run
                subprocess.run(["make", "-n", *arguments], cwd=ROOT, check=True)
            else:
                assert program == "pyport", f"no way to test {line!r}"
                assert python("-m", "pyport", *arguments)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for target in re.findall(
        r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8")
    ):
        assert (page.parent / target).exists(), target


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_the_example_runs(example, python):
    python(f"examples/{example.name}")
