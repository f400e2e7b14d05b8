"""What users stored with a release opens whole, and new pickles outlast any move."""

import io
import json
import pickle
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import pyport
from pyport import classic
from pyport.run.journal.file import read_history
from tests.promises.stored import results
from tests.promises.stored.results import T, Y, decay, valley, view

ROOT = Path(__file__).parents[2]
RELEASES = sorted(
    path.parent for path in Path(results.__file__).parent.glob("*/*.pickle")
)
PUBLIC = {(each.__name__, name) for each in (pyport, classic) for name in each.__all__}

every_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


class Recording(pickle.Unpickler):
    """Notes what a pickle names, of ours."""

    def __init__(self, data):
        super().__init__(io.BytesIO(data))
        self.named = set()

    def find_class(self, module, name):
        if module.startswith("pyport"):
            self.named.add((module, name.partition(".")[0]))
        return super().find_class(module, name)


def assert_holds(seen, stored):
    """A later release may add fields, and another CPU may round what is computed."""
    if isinstance(stored, dict):
        for name, value in stored.items():
            assert_holds(seen[name], value)
    elif isinstance(stored, list):
        for pair in zip(seen, stored, strict=True):
            assert_holds(*pair)
    elif isinstance(stored, float):
        assert seen == pytest.approx(stored, rel=1e-6, abs=1e-12, nan_ok=True)
    else:
        assert seen == stored


def round_trip(item):
    unpickler = Recording(pickle.dumps(item))
    copy = unpickler.load()
    assert unpickler.named <= PUBLIC
    return copy


@every_release
def test_a_releases_results_open_whole_and_can_be_stored_again(release):
    loaded = pickle.loads((release / "results.pickle").read_bytes())
    lines = (release / "views.jsonl").read_text(encoding="utf-8").splitlines()
    stored = dict(map(json.loads, lines))
    assert loaded.keys() == stored.keys()
    for name, item in loaded.items():
        assert_holds(view(item), stored[name])
        assert_holds(view(round_trip(item)), stored[name])
        assert repr(item)


@pytest.mark.parametrize("name", ["classic.rotax_result Stage", "methods.rotax Stop"])
def test_an_old_pickle_may_be_the_first_to_import_the_package(name):
    data = ("cpyport." + name.replace(" ", "\n") + "\n.").encode()
    script = f"import pickle; assert isinstance(pickle.loads({data!r}), type)"
    subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=True)


def test_new_pickles_name_only_public_paths():
    for item in results.make().values():
        assert json.dumps(view(round_trip(item))) == json.dumps(view(item))


@pytest.mark.parametrize("loss", ["huber", "poisson", lambda z: [z, z**0, 0 * z]])
def test_a_fit_with_gaps_a_loss_and_intervals_is_plain_data(loss):
    y = np.ma.masked_where(T == 1, np.rint(9 * Y))
    result = pyport.fit(decay, T, y, [20, 1, 1], loss=loss, intervals=0.9)
    copy = round_trip(result)
    assert (view(copy), repr(copy)) == (view(result), repr(result))
    fits = pyport.fit_many(decay, T, [y], [20, 1, 1], loss=loss)
    assert repr(round_trip(fits)[0]) == repr(fits[0])


@every_release
def test_old_fits_get_the_new_figures_and_forms(release):
    loaded = pickle.loads((release / "results.pickle").read_bytes()).values()
    fits = [item for item in loaded if isinstance(item, pyport.Fit)]
    assert fits
    for old in fits:
        stored = json.loads(json.dumps(old.to_dict(), allow_nan=False))
        assert stored["params"] == old.to_frame()["value"].tolist() == old.x.tolist()
        assert (old.intervals is None) == (stored["levels"] is None)
        assert old.bic == pytest.approx(old.aic + old.rank * (np.log(old.fun.size) - 2))


def test_a_fit_of_d95289d_gives_a_band_at_a_level():
    stored = Path(results.__file__).parent / "d95289d" / "results.pickle"
    old = pickle.loads(stored.read_bytes())["fit"]
    assert old.intervals is None
    factor = stats.t.ppf(0.975, old.dof)
    assert old.band(decay, 1, 0.95) == pytest.approx(factor * old.band(decay, 1))


@pytest.mark.parametrize(
    ("load", "arguments", "old_module"),
    [
        (classic.load_model, ["wilde.f"], "pyport.classic.model"),
        (classic.load_residuals, ["enzyme.f", 11], "pyport.classic.fltsq_compiled"),
    ],
)
def test_compiled_models_pickle_by_public_paths_and_open_by_old_ones(
    load, arguments, old_module
):
    source, *rest = arguments
    model, x = load(ROOT / "examples" / source, *rest), [0.2, 0.3, 0.1, 0.4]
    assert view(round_trip(model)(x)) == view(model(x))
    # Machine code is no fixture, so these are the calls that d95289d's pickles make.
    find = Recording(b"").find_class
    library = find("pyport.classic.compiler", "_unpickle")
    old = find(old_module, "_from_library")(
        library(*model.__getstate__()["library"][:3]), *rest
    )
    assert view(old(x)) == view(model(x))


@every_release
@pytest.mark.parametrize(
    ("name", "solve", "arguments"),
    [
        ("minimize.jsonl", pyport.minimize, (valley, [0, 0])),
        ("fit.jsonl", pyport.fit, (decay, T, Y, [1, 1, 0])),
    ],
)
def test_a_releases_journals_open_and_go_on(release, name, solve, arguments, tmp_path):
    path = Path(shutil.copy(release / name, tmp_path))
    assert len(read_history(path).x) == 12
    result = solve(*arguments, journal=path)
    assert result.status is pyport.Status.CONVERGED
    assert result.x == pytest.approx(solve(*arguments).x, rel=1e-6)
    assert path.read_bytes().startswith((release / name).read_bytes())
    assert len(read_history(path).x) < 12 + result.nfev  # some calls were saved


def test_the_machine_code_of_a_model_that_d95289d_pickled_still_runs(tmp_path):
    # Its entry called through a pointer, which the loader had to set.
    source, entry = ROOT / "examples" / "wilde.f", tmp_path / "entry.c"
    entry.write_text(
        "void (*MODEL_target)(void *, void *, void *, void *);\n"
        "void MODEL_entry(void *n, void *f, void *x, void *r)"
        "{ MODEL_target(n, f, x, r); }"
    )
    run = partial(subprocess.check_output, cwd=tmp_path, text=True)
    flags = ["-fPIC", "-fdefault-real-8", "-fdump-fortran-original"]
    dump = run(["gfortran", *flags, "-c", source])
    run(["gfortran", "-shared", "-fPIC", "wilde.o", entry, "-o", "model.so"])
    model = classic.Model.__new__(classic.Model)
    image = (tmp_path / "model.so").read_bytes()
    model.__setstate__({"library": ("wilde.f", image, dump)})
    assert model([1.0, 2.0]) == 249.0
