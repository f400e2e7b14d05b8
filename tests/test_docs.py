"""Every code block and example of the manual runs, and every link leads somewhere."""

import re
import shlex
import shutil
import subprocess
from functools import cache, partial
from pathlib import Path

import pytest

from tests.fork_server import ForkServer

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = sorted((ROOT / "examples").glob("*.py"))


def blocks(page):
    return re.findall(
        r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S
    )


def prose(page):
    text = page.read_text(encoding="utf-8")
    return re.sub(r"^```.*?^```", "", text, flags=re.M | re.S)


def links(page):
    """Yield the file and the anchor of each link within the project."""
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        yield (page.parent / name).resolve() if name else page, anchor


@cache
def anchors(page):
    """Return the headings as GitHub names them."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w\- ]", "", h.lower()).replace(" ", "-") for h in headings}


@pytest.fixture(scope="module")
def fork_server():
    with ForkServer() as server:
        yield server


@pytest.fixture
def python(tmp_path, fork_server):
    """Run Python in a folder that holds a copy of the examples."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    return partial(fork_server.output_of, tmp_path)


def test_a_script_that_warns_fails(python, tmp_path):
    (tmp_path / "page.py").write_text("import warnings; warnings.warn('outdated')")
    with pytest.raises(AssertionError, match="UserWarning: outdated"):
        python("page.py")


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
            elif program == "pip":  # as `make test` has just done
                assert arguments == ["install", "."]
            else:
                assert program == "pyport", f"no way to test {line!r}"
                assert python("-m", "pyport", *arguments)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for target, anchor in links(page):
        assert target.exists(), target
        assert not anchor or anchor in anchors(target), f"{target.name}#{anchor}"


def test_the_readme_lists_every_page():
    assert set(PAGES[1:]) <= {target for target, _ in links(PAGES[0])}


def test_the_pages_that_the_source_names_exist():
    for source in (ROOT / "pyport").rglob("*.py"):
        for name in re.findall(r"docs/[\w-]+\.md", source.read_text(encoding="utf-8")):
            assert (ROOT / name).exists(), source


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_the_example_runs(example, python):
    python(f"examples/{example.name}")
