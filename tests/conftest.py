import gc
import os
from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import HealthCheck, settings

# The suite runs one worker per core, and small matrices gain nothing from more threads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

# Imports and recorded runs make many objects that live on, and few cycles.
gc.set_threshold(100_000)

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_collection_finish():
    """Keep the collector away from the thousands of tests and the imported packages."""
    gc.freeze()


@pytest.fixture
def no_waiting_for_the_disk(monkeypatch):
    monkeypatch.setattr("os.fsync", lambda _: None)


@pytest.fixture
def no_thread_left_by_dask(monkeypatch):
    """Dask's would live on, and every later worker would then be a new interpreter."""
    with ThreadPoolExecutor(1) as executor:
        monkeypatch.setattr("distributed.utils._offload_executor", executor)
        yield


@pytest.fixture
def without_wide_search(monkeypatch):
    """Leave out that check, for a test that counts a method's own calls in noise."""
    from pyport.methods.verify import order  # numpy must load after the settings above

    checks = order.checks
    monkeypatch.setattr(
        order,
        "checks",
        lambda: [each for each in checks() if each.name != "wide steps"],
    )
