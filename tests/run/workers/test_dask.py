"""A real cluster whose workers die, lack the caller's state, or go away."""

import os
import threading
from concurrent.futures import Future

import pytest
from distributed import Client

import pyport
from tests.run.scripts import wait_until
from tests.run.test_workers import local_cluster
from tests.run.workers.test_same_function import plant  # noqa: F401

START = [1.0, 2.0]


@pytest.mark.usefixtures("no_thread_left_by_dask")
def test_a_cluster(plant, tmp_path):  # noqa: F811
    calls = tmp_path / "crashing"

    def crashing(x):
        with calls.open("a") as file:
            file.write(".")
        return x @ x if x.tolist() == START else os._exit(7)

    with local_cluster(threads=1) as cluster, Client(cluster) as client:
        plant.target = 5
        with pytest.warns(UserWarning, match="another function"):
            pyport.minimize(plant.cost, [1], workers=client, max_evals=9)

        with pytest.raises(ChildProcessError, match="lost twice") as caught:
            pyport.minimize(crashing, START, workers=client, max_evals=4)
        assert caught.value.result.nfev == calls.stat().st_size == 3
        assert not cluster.scheduler.extensions["events"]._events

        cluster.scale(0)
        wait_until(lambda: not client.nthreads())
        result = pyport.minimize(sum, START, workers=client, options={"max_time": 0.3})
        assert (result.status, result.nfev) == (pyport.Status.MAX_TIME, 0)

        # A client that is closed can leave its futures pending for good, like this one.
        def submit(*_):
            closing.start()
            return Future()

        closing, executor = threading.Thread(target=client.close), client.get_executor()
        executor.submit = submit
        with pytest.raises(ConnectionError, match="client was closed") as caught:
            pyport.minimize(sum, START, workers=executor)
        closing.join()
        assert caught.value.result.x.tolist() == START
        with pytest.raises(ValueError, match="has been closed"):
            pyport.minimize(sum, START, workers=client)
