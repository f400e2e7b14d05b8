"""Bad arguments, bad rows, Ctrl-C, workers and memory."""

import os
import pickle
import tracemalloc
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np
import pytest
from distributed import Client

from pyport import Status, fit_many
from pyport.fitting.many import rows
from tests.fitting.many.samples import P0, T, assert_same, curves, decay

YS = curves(12)


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"ys": YS[0]}, ValueError, "one row per curve"),
        ({"ys": YS[:0]}, ValueError, "empty"),
        ({"ys": YS * 1j}, TypeError, "real numbers"),
        ({"p0": np.ones((5, 3))}, ValueError, "each of the 12 rows"),
        ({"p0": np.ones((12, 2))}, ValueError, "for 2 parameters"),
        ({"p0": {"height": np.ones(5)}}, ValueError, "each of the 12 rows"),
        ({"p0": {"height": np.ones(12)}}, ValueError, "lacks a value for lifetime"),
        ({"sigma": np.ones(12)}, ValueError, r"\(12, 1\)"),
        ({"sigma": 0}, ValueError, "above 0"),
        ({"bounds": {"width": (0, 1)}}, ValueError, "not a parameter"),
        ({"fixed": "width"}, ValueError, "not a parameter"),
        ({"fixed": 1}, TypeError, "must be names"),
        ({"fixed": {"height": np.ones(5)}}, ValueError, "each of the 12 rows"),
        (
            {"fixed": {"height": np.arange(12)}, "bounds": (0, 9)},
            ValueError,
            "fixed at 11.0, outside its bounds",
        ),
        ({"nan_policy": "propagate"}, ValueError, "nan_policy"),
        ({"x": np.where(T > 9, np.nan, T)}, ValueError, "nan_policy='omit'"),
        ({"workers": 0}, ValueError, "workers"),
    ],
)
def test_bad_arguments_are_refused_before_any_call(arguments, error, words):
    def model(t, height, lifetime, background):
        pytest.fail("the model was called")

    with pytest.raises(error, match=words):
        fit_many(model, **{"x": T, "ys": YS, "p0": P0} | arguments)


def test_a_row_that_is_not_finite_fails_alone():
    ys, sigma, p0 = np.ma.array(YS.copy()), np.ones(YS.shape), np.tile(P0, (12, 1))
    ys[0, 3], ys[1, 0], ys[2] = np.nan, np.inf, np.ma.masked
    sigma[4, 1], p0[7, 2] = 0, np.nan
    fits, bad = fit_many(decay, T, ys, p0, sigma=sigma), [0, 1, 2, 4, 7]
    assert np.flatnonzero(~fits.success).tolist() == bad
    assert (fits.status[bad] == Status.NOT_FINITE).all()
    assert np.isnan(fits.params[bad]).all()
    assert "not fitted" in fits[0].message
    assert "7 converged, 5 NOT_FINITE" in repr(fits)


def failing(action):
    """Return a model that acts on the way to row 7's minimum, and the data."""

    def model(t, height, lifetime, background):
        if np.max(height) > 50:
            action()
        return decay(t, height, lifetime, background)

    return model, T, YS * np.where(np.arange(12) == 7, 100, 1)[:, None], P0


def throw(error):
    def action():
        raise error

    return action


@pytest.mark.parametrize(
    ("action", "workers", "words"),
    [
        (throw(ValueError("too high")), 1, "ValueError: too high"),
        (lambda: os._exit(3), 2, "died with exit code 3"),
    ],
)
def test_an_exception_or_a_crash_loses_only_its_row(action, workers, words):
    fits = fit_many(*failing(action), workers=workers)
    assert np.flatnonzero(~fits.success).tolist() == [7]
    assert fits[7].status is Status.INTERRUPTED
    assert words in fits[7].message
    assert words in repr(fits)


@pytest.mark.parametrize("p0", [P0, np.tile(P0, (12, 1))])
def test_a_model_that_fails_on_every_row_raises(p0):
    with pytest.raises(ValueError, match="one value per point") as caught:
        fit_many(lambda t, *p: decay(t[1:], *p), T, YS, p0)
    assert not caught.value.result.success.any()


def test_ctrl_c_carries_the_rows_so_far():
    with pytest.raises(KeyboardInterrupt) as caught:
        fit_many(*failing(throw(KeyboardInterrupt())))
    fits = caught.value.result
    assert fits.success.tolist() == [True] * 6 + [False] * 6
    assert "before this row" in fits[11].message


@pytest.mark.usefixtures("no_thread_left_by_dask")
def test_the_results_do_not_depend_on_the_workers(capsys):
    ys = YS.copy()
    ys[3], ys[5] = np.nan, 1  # one fails, and one holds no signal
    serial = fit_many(decay, T, ys, P0)
    assert_same(fit_many(decay, T, ys, P0, workers=2, progress=True), serial)
    assert "12/12" in capsys.readouterr().err
    with ThreadPoolExecutor(2) as threads:
        threaded = fit_many(decay, T, ys, P0, workers=threads)
    assert_same(threaded, serial)
    assert threaded[5].names == serial.names
    with Client(
        processes=False,
        protocol="tcp://",
        n_workers=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as client:
        assert_same(fit_many(decay, T, ys, P0, workers=client), serial)


def test_a_task_carries_only_its_own_rows():
    sizes = []

    class Weighing:
        def submit(self, task, part):
            sizes.append(len(pickle.dumps((task, part))))
            future = Future()
            future.set_result(task(part))
            return future

    ys = curves(400)
    assert fit_many(decay, T, ys, P0, workers=Weighing()).success.all()
    assert ys.nbytes < sum(sizes) < 1.5 * ys.nbytes


def test_memory_beyond_the_results_does_not_grow(tmp_path, monkeypatch):
    monkeypatch.setattr(rows, "BLOCK_NUMBERS", 20_000)
    ys = np.memmap(tmp_path / "ys", np.int16, "w+", shape=(4000, T.size))
    ys[:] = np.tile(100 * curves(100), (40, 1))

    def beyond(count):
        tracemalloc.start()
        fits = fit_many(decay, T, ys[:count], [400, 2, 50], sigma=ys[:count])
        kept, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert fits.success.all()
        assert kept < 200 * count + 50_000
        return peak - kept

    assert beyond(4000) < 1.1 * beyond(800)
