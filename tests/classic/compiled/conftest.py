import os

import pytest

from tests.classic.compiled.support import CARDS, put_data_files


@pytest.fixture
def here(tmp_path, monkeypatch):
    """Work in an empty folder, but for the data files of the old models."""
    monkeypatch.chdir(tmp_path)
    put_data_files()
    return tmp_path


@pytest.fixture
def stdin():
    """Give a function that makes a file descriptor the standard input."""
    saved = os.dup(0)

    def replace(handle):
        os.dup2(handle, 0)
        os.close(handle)

    yield replace
    replace(saved)


@pytest.fixture
def piped_cards(stdin):
    out, into = os.pipe()
    os.write(into, CARDS.encode())
    os.close(into)
    stdin(out)
