import os

# The tests run in several processes, which leaves no cores for threads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import matplotlib
import pytest
from click.testing import CliRunner
from hypothesis import settings

import xsv
from xsv.cli import main

pytest.register_assert_rewrite("helpers")
import waves_on_a_jet  # noqa: E402
from helpers import BUILT_IN_MODELS, background_of, continent, horizontal, scattered  # noqa: E402

collect_ignore = ["extras"]  # they need large packages or much time, so .ci/run names them

matplotlib.use("agg")
settings.register_profile("xsv", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("xsv")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run a command line in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return lambda line: CliRunner().invoke(main, line, catch_exceptions=False)


@pytest.fixture(scope="session")
def analysis():
    return xsv.sample_analysis()


@pytest.fixture(scope="session")
def eady():
    return xsv.eady()


@pytest.fixture(scope="session")
def small_eady():
    """56 degrees of freedom."""
    return xsv.eady(nz=7, n_waves=4, nx=16)


@pytest.fixture(scope="session")
def small_sphere(analysis):
    """144 degrees of freedom."""
    return xsv.sphere(analysis, truncation=6, time_step="3h")


@pytest.fixture(scope="session")
def full_analysis():
    return xsv.sample_analysis(full=True)


@pytest.fixture(scope="session")
def small_primitive(full_analysis):
    """108 degrees of freedom, over a continent."""
    ground = continent(full_analysis)
    return xsv.primitive(full_analysis.assign(ground), 3, [0, 0.6, 1], "4h", initialise=False)


@pytest.fixture(scope="session")
def small_user():
    """144 degrees of freedom, from a user's matrix on `latitude` and `longitude`."""
    return waves_on_a_jet.as_matrix()


@pytest.fixture(scope="session")
def small_user_functions():
    """A user's nonlinear model on the grid of `small_user`."""
    return waves_on_a_jet.as_functions()


@pytest.fixture(scope="session")
def sphere(analysis):
    return xsv.sphere(analysis)


@pytest.fixture(scope="session")
def sample_svs(sphere):
    return sphere.sv.solve("48h")


@pytest.fixture(scope="session", params=[*BUILT_IN_MODELS, "small_user"])
def flow(request):
    """A small flow of each built-in model, and of a user's."""
    return request.getfixturevalue(request.param)


@pytest.fixture(scope="session")
def box(flow):
    """A region of `flow` that breaks the zonal symmetry."""
    if "x" in flow.dims:
        return {"x": slice(2000, 5500)}
    lat, lon = horizontal(flow)
    return {lat: slice(20, 70), lon: slice(-70, 40)}


@pytest.fixture(scope="session")
def routine(flow):
    return scattered(flow, 25, seed=1)


@pytest.fixture(scope="session")
def covariance(flow, routine):
    """The routine analysis error of `flow`."""
    return background_of(flow).sv.assimilate(routine)


@pytest.fixture(scope="session")
def hessian_svs(flow, covariance, box):
    return flow.sv.solve("24h", 8, initial_norm=covariance, region=box)
