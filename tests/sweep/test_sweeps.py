"""Sweeps against a plain loop, on the local schedulers."""

import functools
import gc
import subprocess
import sys
import weakref
from pathlib import Path

import dask
import numpy as np
import pytest
import threadpoolctl
import xarray as xr
from click.testing import CliRunner
from helpers import (
    assert_close,
    nothing_computed,
    scattered,
)

import xsv
from xsv.cli import main
from xsv.sweep import checkpoints, planning, tasks, to_file

pytestmark = pytest.mark.filterwarnings("ignore:.*estimate overstates")
TIMES = ["6h", "12h", "20h"]


@pytest.fixture
def solves(monkeypatch):
    """The hours of each solve that a sweep makes in this process."""
    hours = []

    @functools.wraps(xsv.solve)
    def counted(flow, time, **options):
        assert {pool["num_threads"] for pool in threadpoolctl.threadpool_info()} == {1}
        hours.append(time.values / np.timedelta64(1, "h"))
        return xsv.solve(flow, time, **options)

    monkeypatch.setitem(tasks.SOLVERS, "singular", counted)
    monkeypatch.setitem(planning._NETWORKS_AT_ONCE, "improved", 2)
    return hours


@pytest.fixture(scope="module")
def study(small_eady):
    networks = {f"net/{i}": scattered(small_eady, 3, i) for i in range(5)}
    return {"networks": networks, "n": 4, "initial_norm": small_eady.sv.background_error()}


def test_a_lazy_sweep_computes_only_what_is_asked(small_eady, study, solves):
    with nothing_computed():
        result = small_eady.sv.sweep(TIMES, **study)
    assert result["reduction"].chunks == ((1, 1, 1), (2, 2, 1), (4,))
    result.sel(optimisation_time="12h").compute()
    assert solves == [12]
    result.compute()
    assert sorted(solves) == [6, 12, 12, 20]


def test_without_networks_and_with_all_vectors(small_eady):
    result = small_eady.sv.sweep(
        TIMES, n="all", norm=["energy", "enstrophy"], vectors=True
    ).compute()
    svs = small_eady.sv.solve("20h", "all", norm="enstrophy")
    point = result.sel(optimisation_time="20h", norm="enstrophy")
    assert_close(point.sv.explained_variance(), svs.sv.explained_variance())
    assert "reduction" not in result


def test_the_scheduler_changes_nothing(small_eady, study, tmp_path):
    expected = small_eady.sv.sweep(TIMES, **study).compute(scheduler="synchronous")
    with dask.config.set(
        {"scheduler": "processes", "multiprocessing.context": "spawn"}, num_workers=1
    ):
        xr.testing.assert_equal(
            small_eady.sv.sweep(TIMES, path=tmp_path / "a.nc", **study), expected
        )
    xr.testing.assert_equal(small_eady.sv.sweep(TIMES, path=tmp_path / "b.nc", **study), expected)


def interrupt_after(monkeypatch, count):
    put, seen = checkpoints.Checkpoints.put, []

    def interrupted(self, key, result):
        if len(seen) == count:
            raise KeyboardInterrupt
        seen.append(key)
        put(self, key, result)

    monkeypatch.setattr(checkpoints.Checkpoints, "put", interrupted)
    return lambda: monkeypatch.setattr(checkpoints.Checkpoints, "put", put)


def test_resuming_computes_only_what_is_missing(small_eady, study, solves, monkeypatch, tmp_path):
    path, expected = tmp_path / "sweep.nc", small_eady.sv.sweep(TIMES, **study).compute()
    restore = interrupt_after(monkeypatch, 7)
    with dask.config.set(scheduler="synchronous"), pytest.raises(KeyboardInterrupt):
        small_eady.sv.sweep(TIMES, path=path, **study)
    restore()
    assert not path.exists()
    kept = len(list(tmp_path.glob("*.parts/solve-*")))
    damaged = next(tmp_path.glob("*.parts/*.npz"))
    damaged.write_bytes(damaged.read_bytes()[:100])
    solves.clear()
    xr.testing.assert_equal(small_eady.sv.sweep(TIMES, path=path, **study), expected)
    assert 0 < len(solves) == 3 - kept < 3
    solves.clear()
    small_eady.sv.sweep(TIMES, path=path, **study)
    assert not solves


def test_other_settings_are_never_mixed_in_or_overwritten(small_eady, study, monkeypatch, tmp_path):
    path = tmp_path / "sweep.nc"
    restore = interrupt_after(monkeypatch, 6)
    with pytest.raises(KeyboardInterrupt):
        small_eady.sv.sweep(TIMES, path=path, **study)
    restore()
    other = study | {"initial_norm": small_eady.sv.background_error(length=501)}
    with pytest.warns(xsv.XsvWarning, match="6 checkpoints .* other settings"):
        result = small_eady.sv.sweep(TIMES, path=path, **other).load()
    xr.testing.assert_equal(result, small_eady.sv.sweep(TIMES, **other))
    with pytest.raises(xsv.InputError, match="something other"):
        small_eady.sv.sweep(TIMES, path=path, **study)
    replaced = small_eady.sv.sweep(TIMES, path=path, overwrite=True, **study)
    xr.testing.assert_equal(replaced, small_eady.sv.sweep(TIMES, **study))


def test_a_failed_point_loses_no_other(small_eady, study, solves, tmp_path):
    times, path = [*TIMES, "3000 days"], tmp_path / "sweep.nc"
    with pytest.raises(
        xsv.SweepError, match=r"1 of 4 .*optimisation_time=72000 h, region=all.*overflows"
    ):
        small_eady.sv.sweep(times, path=path, region={"all": {}}, **study)
    solves.clear()
    assert small_eady.sv.sweep(TIMES, path=path, region={"all": {}}, **study)["reduction"].min() > 0
    assert not solves
    lazy = small_eady.sv.sweep(times, **study)
    assert lazy["singular_value"][:3].min() > 0
    with pytest.raises(xsv.SweepError, match="optimisation_time=72000 h"):
        lazy.compute()


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_full_disk_leaves_no_file_and_loses_nothing(tmp_path):
    program = """
import resource, signal, xsv
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (300_000, 300_000))
xsv.eady().sv.sweep(["6h", "12h", "18h"], n=5, vectors=True, path="sweep.nc")
"""
    run = subprocess.run(
        [sys.executable, "-B", "-c", program], cwd=tmp_path, capture_output=True, text=True
    )
    assert "is the disk full?" in run.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["sweep.nc.parts"]
    assert len(list(tmp_path.glob("*.parts/*.npz"))) == 3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"initial_norm": None}, "needs a covariance"),
        ({"tolerance": 1e-3}, "each further option"),
        ({"rng": np.random.default_rng(0)}, "can be repeated"),
        ({"n": 1000}, "too many"),
        ({"region": {"a": {"x": slice(1, 2)}}}, "empty"),
        ({"norm": ["energy", "energy"]}, "different names"),
        ({"path": "nowhere/sweep.nc"}, "folder does not exist"),
    ],
)
def test_mistakes_are_refused_at_once(small_eady, study, change, message):
    with nothing_computed(), pytest.raises(xsv.InputError, match=message):
        small_eady.sv.sweep(TIMES, **study | change)


@pytest.mark.filterwarnings("error")
def test_both_spellings_of_times_and_networks_give_one_sweep(small_eady, study):
    networks, options = study["networks"], {"n": 2, "initial_norm": study["initial_norm"]}
    with nothing_computed():
        results = [
            small_eady.sv.sweep(TIMES, networks, **options),
            small_eady.sv.sweep(times=TIMES, networks=networks, **options),
            small_eady.sv.sweep(optimisation_time=TIMES, network=networks, **options),
        ]
    assert len({result.attrs["sweep_id"] for result in results}) == 1
    for result in results:
        assert result["reduction"].sizes == {"optimisation_time": 3, "network": 5, "rank": 2}


def test_each_argument_takes_one_spelling_and_times_are_required(small_eady, study):
    with pytest.raises(xsv.InputError, match="times and optimisation_time are two names"):
        small_eady.sv.sweep(TIMES, optimisation_time=TIMES)
    with pytest.raises(xsv.InputError, match="networks and network are two names"):
        small_eady.sv.sweep(TIMES, network=study["networks"], **study)
    with pytest.raises(xsv.InputError, match="needs its optimisation times"):
        small_eady.sv.sweep(**study)


def test_the_figure(small_eady, study):
    result = small_eady.sv.sweep(TIMES, **study).compute()
    (ax,) = result.sv.plot().axes
    np.testing.assert_allclose(
        ax.lines[4].get_xydata(), np.c_[[6, 12, 20], result["fraction"][:, 4, -1]]
    )
    many = result.isel(network=np.arange(15) % 5).sv.plot.sweep("reduction")
    assert many.axes[0].collections[0].get_array().shape == (15, 3)


STUDY = (Path(__file__).parents[2] / "data" / "eady_study.toml").read_text()


def run_study(folder, text, *arguments):
    (folder / "study.toml").write_bytes(text.encode())
    return CliRunner().invoke(
        main, ["sweep", str(folder / "study.toml"), *arguments], catch_exceptions=False
    )


def test_a_study_from_the_command_line(tmp_path):
    windows = "\ufeff" + STUDY.replace("\n", "\r\n")
    assert "5 (5 optimisation_time x 1 region)" in run_study(tmp_path, windows, "--dry-run").output
    assert not (tmp_path / "study.nc").exists()
    assert run_study(tmp_path, windows).exit_code == 0
    result = xr.load_dataset(tmp_path / "study.nc")
    assert result.attrs["study"] == STUDY
    assert f"numpy {np.__version__}" in result.attrs["versions"]
    flow = xsv.eady(scheme="finite_volume")
    analysis = flow.sv.background_error().sv.assimilate(xsv.sounding_grid(2500, x=(0, 1e4)))
    svs = flow.sv.solve("24h", 15, initial_norm=analysis, region={"x": slice(6000, 7000)})
    found = result["reduction"].sel(
        optimisation_time="24h", network="1500 km upstream", region="target"
    )
    assert_close(found, svs.sv.hrr(xsv.soundings(x=5000), "exact")["reduction"], 1e-8)
    other = (Path(__file__).parents[2] / "data" / "atlantic_study.toml").read_text()
    assert "networks: 3" in run_study(tmp_path, other, "--dry-run").output


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("optimisation_time", "optimization_time", "the nearest is 'optimisation_time'"),
        ("[routine]", "[rutine]", "the nearest is 'routine'"),
        ("scheme =", "sceme =", "the nearest is 'scheme'"),
        ("spacing", "spaceing", "the nearest is 'spacing'"),
        ('"grid"', '"gird"', "the nearest is 'grid'"),
        ("x = 6500", "x = 6500\nlevel = 3", "the nearest is 'levels'"),
        ("x = 6500", "x = 65000", "network 'in the region'"),
        ('source = "eady"\nscheme = "finite_volume"', "", "needs 'source'"),
        ("n = 15", "n = ", "line 10"),
        ('"eady"', '"Eady"', "is not 'eady', 'sample' or files"),
        ("n = 15", 'n = 15\nvectors = "false"', "true or false"),
        ("x = 6500", "x = 6500\nlevels = [[1], [2, 3]]", "wrong form"),
        ("[flow]", 'output = "study.toml"\n[flow]', "already an input"),
    ],
)
def test_mistakes_in_a_study(tmp_path, old, new, message):
    result = run_study(tmp_path, STUDY.replace(old, new))
    assert result.exit_code != 0
    assert message in result.output
    assert len(result.output.splitlines()) == 1


def test_a_saved_part_of_a_sweep_is_not_the_sweep(small_eady, tmp_path):
    path, svs = tmp_path / "sweep.nc", small_eady.sv.solve("1h", 1)
    svs.sv.sweep(TIMES, n=1, path=path).close()
    xr.load_dataset(path).isel(optimisation_time=[0]).to_netcdf(path)
    with pytest.raises(xsv.InputError, match="other than this sweep"):
        svs.sv.sweep(TIMES, n=1, path=path)
    with pytest.raises(xsv.InputError, match="solver must be"):
        svs.sv.sweep(TIMES, n=1, solver="lanczso")


def test_a_forgotten_result_is_closed_before_the_threads_start(tmp_path, monkeypatch):
    """Closed by the collector from a task, during a checkpoint's write, it would crash HDF5."""
    flow, alive = xsv.eady(), []
    execute = to_file.execute

    def look_and_execute(*arguments):
        alive.append(forgotten())
        execute(*arguments)

    gc.disable()
    try:
        result = flow.sv.sweep("6h", n=2, path=tmp_path / "first.nc")
        forgotten = weakref.ref(result.sv and result)  # the accessor makes a cycle
        del result
        assert forgotten() is not None
        monkeypatch.setattr(to_file, "execute", look_and_execute)
        flow.sv.sweep("12h", n=2, path=tmp_path / "second.nc").close()
    finally:
        gc.enable()
    assert alive == [None]
