"""Files, limits and interrupted runs."""

import os
import stat
import subprocess
import sys
import threading
import time
from functools import partial

import dask
import netCDF4
import numpy as np
import pytest
import xarray as xr
from helpers import assert_close
from threadpoolctl import threadpool_info, threadpool_limits

import xsv
from xsv import _limits
from xsv._files import whole_file
from xsv.sweep.checkpoints import Checkpoints


def model(on_run=lambda time: None, size=150, factor=1.0, has_forecast=True):
    """A diagonal model that reports each tangent-linear run."""
    rates = factor * np.linspace(2, 1, size)

    def tangent(x, t):
        on_run(t)
        return x * rates**t

    def adjoint(x, t):
        return x * rates**t

    return xsv.from_functions(
        xr.DataArray(np.ones(size), dims="i"),
        tangent,
        adjoint,
        forecast=tangent if has_forecast else None,
    )


def flip_a_bit(file):
    raw = bytearray(file.read_bytes())
    raw[len(raw) // 2] ^= 16
    file.write_bytes(raw)


@pytest.mark.parametrize("solver", ["lanczos", "dense"])
def test_a_solve_resumes_from_its_checkpoints(solver, tmp_path):
    runs, folder = [], tmp_path / "parts"

    def interrupt_once(time):
        runs.append(time)
        if len(runs) == 50:
            raise KeyboardInterrupt

    expected = model().sv.solve(1, 2, solver=solver)
    with pytest.raises(KeyboardInterrupt) as stopped:
        model(interrupt_once, has_forecast=False).sv.solve(1, 2, solver=solver, checkpoint=folder)
    assert "again to resume" in stopped.value.__notes__[0]
    with pytest.warns(xsv.XsvWarning, match="other problems"):
        other = model(factor=1.001).sv.solve(1, 2, solver=solver, checkpoint=folder)
    assert_close(other["singular_value"], 1.001 * expected["singular_value"], 1e-9)
    flip_a_bit(next(folder.glob("*/3.npz")))
    resumed = model(interrupt_once, has_forecast=False).sv.solve(
        1, 2, solver=solver, checkpoint=folder
    )
    assert_close(resumed["x_initial"], expected["x_initial"], 1e-12)
    assert len(runs) <= expected.attrs["integrations"] + (5 if solver == "lanczos" else 26)
    assert not folder.exists()


def test_damaged_vectors_of_a_sweep_are_found_again(tmp_path):
    runs, path = [], tmp_path / "sweep.nc"
    flow = model(lambda time: runs.append(1 / (3 - time)), 20)
    options = {"network": xsv.network(i=[0], variable="x", error=0.1), "n": 2, "method": "exact"}
    options["initial_norm"] = flow.sv.background_error()
    with pytest.raises(xsv.SweepError):
        flow.sv.sweep([2, 3], path=path, **options)
    for file in tmp_path.glob("*.parts/*"):
        flip_a_bit(file)
    runs.clear()
    with flow.sv.sweep([2], path=path, **options) as resumed:
        assert len(runs) >= 20
        assert_close(resumed["reduction"], flow.sv.sweep([2], **options)["reduction"])


def test_an_interrupted_sweep_stops_its_threads(tmp_path, monkeypatch):
    slow, before = [], threading.enumerate()

    def tangent(x, length):
        """The first time takes a few runs, and the second hundreds."""
        if length == 2:
            slow.append(time.sleep(0.05))
        return x * (0.1 ** np.arange(2000.0) if length == 1 else np.linspace(2, 1, 2000))

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoints, "put", interrupt)
    flow = xsv.from_functions(xr.DataArray(np.ones(2000), dims="i"), tangent, tangent)
    with (
        dask.config.set(scheduler="threads", num_workers=2),
        pytest.raises(KeyboardInterrupt) as stopped,
    ):
        flow.sv.sweep([1, 2], n=2, solver="lanczos", path=tmp_path / "sweep.nc")
    assert "again to resume" in stopped.value.__notes__[0]
    assert len(slow) < 200
    assert not [thread for thread in threading.enumerate() if thread not in before]


def test_a_file_that_appears_is_kept_and_so_is_the_result(tmp_path):
    path = tmp_path / "sweep.nc"

    def write_during_a_task(time):
        if threading.current_thread() is not threading.main_thread():
            path.write_text("theirs")

    with pytest.raises(xsv.InputError, match=r"appeared meanwhile.*sweep\.1\.nc"):
        model(write_during_a_task, 10).sv.sweep([1], n=2, path=path)
    assert path.read_text() == "theirs"
    assert xr.load_dataset(tmp_path / "sweep.1.nc")["singular_value"][0, 0] == pytest.approx(2)


def test_a_file_is_flushed_before_it_is_named_and_keeps_its_permissions(tmp_path, monkeypatch):
    path, seen, flush = tmp_path / "file", [], os.fsync
    path.write_text("old")
    path.chmod(0o640)
    monkeypatch.setattr(os, "fsync", lambda file: (seen.append(path.read_text()), flush(file)))
    with whole_file(path) as scratch:
        scratch.write_text("new")
    assert seen == ["old", "new"]
    assert stat.S_IMODE(path.stat().st_mode) == 0o640


def test_an_unwritable_folder_is_found_before_computing(tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError(13, "Permission denied")

    runs = []
    flow = model(runs.append)
    monkeypatch.setattr(os, "mkdir", refuse)
    for work in (
        partial(flow.sv.sweep, [1], path=tmp_path / "a.nc"),
        partial(flow.sv.solve, 1, checkpoint=tmp_path / "b"),
    ):
        with pytest.raises(xsv.InputError, match="Permission denied"):
            work()
    assert len(runs) <= 1


def test_a_lazy_result_never_shows_a_later_sweep(small_eady, tmp_path):
    with xr.set_options(file_cache_maxsize=1):
        first = small_eady.sv.sweep(["12h"], n=2, path=tmp_path / "a.nc")
        small_eady.sv.sweep(["48h"], n=2, path=tmp_path / "a.nc", overwrite=True).close()
        with pytest.raises(xsv.InputError, match="has been replaced"):
            first.load()


def test_lazy_ensembles_of_two_models_stay_apart_and_save_from_processes(tmp_path):
    added = xr.DataArray(np.eye(3), dims=("realization", "i"))
    lazy = [model(size=3, factor=factor).sv.ensemble(added, [1]) for factor in (1, 2)]
    first, second = dask.compute(*lazy)
    assert_close(second["x"], 2 * first["x"])
    with dask.config.set(scheduler="processes", num_workers=1):
        lazy[1].sv.save(tmp_path / "a.nc")
    assert_close(xr.load_dataset(tmp_path / "a.nc")["x"], second["x"])


def test_other_engines_and_zarr_keep_the_answers(hessian_svs, routine, tmp_path):
    hessian_svs.to_netcdf(tmp_path / "a.nc", engine="scipy")
    for _ in range(2):
        hessian_svs.sv.save(tmp_path / "a.zarr")
    expected = hessian_svs.sv.hrr(routine, "basic")["reduction"]
    for again in (xr.load_dataset(tmp_path / "a.nc"), xr.open_zarr(tmp_path / "a.zarr")):
        assert_close(again.sv.hrr(routine, "basic")["reduction"], expected, 1e-9)
    hessian_svs.sv.sensitivity_map().to_netcdf(tmp_path / "map.nc")
    with netCDF4.Dataset(tmp_path / "map.nc") as file:
        assert not any("_FillValue" in file[name].ncattrs() for name in file.dimensions)
    assert len(list(tmp_path.iterdir())) == 3


def test_tasks_have_one_thread_and_give_the_rest_back(small_sphere):
    def threads():
        return max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")

    seen = []
    # From a thread that then ends, so that the limit has no owner, as at the start of a program.
    setter = threading.Thread(target=threadpool_limits, args=(2,))
    before = threads()
    setter.start()
    setter.join()
    try:
        small_sphere.sv.solve("3h", 2, solver="dense")
        flow = model(lambda _: seen.append(threads()), 3)
        added = xr.DataArray(np.eye(3), dims=("realization", "i"))
        lazy = flow.sv.sweep([1, 2, 3], n=1), flow.sv.ensemble(added, [1])
        seen.clear()
        dask.compute(*lazy, scheduler="threads", num_workers=3)
        assert (max(seen), threads()) == (1, 2)
    finally:
        setter = threading.Thread(target=threadpool_limits, args=(before,))
        setter.start()
        setter.join()


def test_what_cannot_end_or_fit_names_its_limit(small_sphere, small_eady, monkeypatch):
    errors = small_eady.sv.background_error()
    svs = small_eady.sv.solve("6h", 1, initial_norm=errors)
    crowd = xsv.network(
        x=np.linspace(0, 9e3, 10**4), z=5, variable="v", error=1, correlation_length=9
    )
    regions = {str(x): {"x": slice(x, x + 3000)} for x in range(400)}
    monkeypatch.setenv("XSV_MAX_MEMORY_GB", "1")
    for work, limit in [
        (lambda: small_sphere.sv.solve("10000 days"), "STEPS"),
        (lambda: small_sphere.sv.forecast("10000 days"), "STEPS"),
        (lambda: svs.sv.simulate(xsv.soundings(x=0), 10**9), "SAMPLES"),
        (lambda: small_eady.sv.sweep([f"{i}min" for i in range(400)], region=regions), "POINTS"),
        (lambda: errors.sv.assimilate(crowd), "MEMORY_GB"),
        (lambda: errors.sv.sample(10**9), "MEMORY_GB"),
        (lambda: svs.sv.perturbations(10**9), "MEMORY_GB"),
        (lambda: xsv.flight_track(x=[0, 100], n=10**9), "MEMORY_GB"),
    ]:
        with pytest.raises(xsv.InputError, match=f"XSV_MAX_{limit}"):
            work()
    monkeypatch.setenv("XSV_MAX_STEPS", "3")
    with pytest.raises(xsv.InputError, match="4 steps, and the limit is 3"):
        small_sphere.sv.forecast("12h")


@pytest.mark.parametrize(
    ("line", "file"),
    [("0::/job/step", "job/memory.max"), ("4:memory:/job", "memory/job/memory.limit_in_bytes")],
)
def test_the_memory_guard_heeds_control_groups(line, file, tmp_path, monkeypatch):
    (tmp_path / "self").write_text(f"1:cpu:/other\n{line}\n")
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text("500000000\n")
    monkeypatch.setattr(_limits, "_OWN_CGROUPS", tmp_path / "self")
    monkeypatch.setattr(_limits, "_CGROUP_ROOT", tmp_path)
    with pytest.raises(xsv.InputError, match=r"cgroup\) has 0.5 GB"):
        _limits.require_memory(1e8, task="it", remedy="less")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
def test_a_process_with_a_ulimit_a_pint_registry_and_no_jit():
    program = """
import resource, pint, pytest, xsv
resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9, 3 * 10**9))
with pytest.raises(xsv.InputError, match="ulimit -v"):
    xsv.flight_track(x=[0, 1], n=2 * 10**6)
pint.set_application_registry(mine := pint.UnitRegistry())
xsv.flight_track(x=[0, 1], n=2, speed="400 kt")
assert pint.get_application_registry().get() is mine
with pytest.raises(xsv.InputError, match="NUMBA_DISABLE_JIT"):
    xsv.sphere(xsv.sample_analysis(), 4)
"""
    subprocess.run(
        [sys.executable, "-c", program], env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, check=True
    )
