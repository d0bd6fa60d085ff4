"""A real scheduler and worker processes on loopback, some of which are killed."""

import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from helpers import assert_close

import xsv
from xsv._progress import Abandoned, stop_if_abandoned
from xsv._scheduling import mapped

pytestmark = pytest.mark.filterwarnings("ignore:.*estimate overstates")
HOURS = [f"{hours}h" for hours in range(12, 60, 6)]
STUDY = f"""
[flow]
source = "sample"
truncation = 8
[sweep]
optimisation_time = {HOURS}
n = 4
[networks.a]
lat = 45
lon = 130
"""


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as running:
        yield running


@pytest.fixture(scope="module")
def case(analysis):
    flow = xsv.sphere(analysis, 8)
    network, background = xsv.soundings(lat=45, lon=130), flow.sv.background_error()
    loop = [
        flow.sv.solve(each, 4, initial_norm=background).sv.hrr(network)["reduction"]
        for each in HOURS
    ]
    return flow, {"network": {"a": network}, "n": 4, "initial_norm": background}, loop


def wait_for(folder, pattern):
    deadline = time.monotonic() + 120
    while not list(folder.glob(pattern)):
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_a_killed_worker_costs_only_time(cluster, case, tmp_path):
    flow, options, loop = case
    with Client(cluster) as client:
        victim, left = min(client.run(os.getpid).values()), []

        def kill():
            wait_for(tmp_path, "*.parts/solve-*")
            os.kill(victim, signal.SIGKILL)
            left.append(len(HOURS) - len(list(tmp_path.glob("*.parts/solve-*"))))

        killer = threading.Thread(target=kill)
        killer.start()
        result = flow.sv.sweep(HOURS, path=tmp_path / "sweep.nc", **options)
        killer.join()
        assert left[0] > 0
        assert_close(result["reduction"][:, 0], loop, 1e-9)
        client.wait_for_workers(2, timeout=60)
        xr.testing.assert_equal(
            flow.sv.sweep(HOURS[:2], **options).compute(), result.isel(optimisation_time=[0, 1])
        )
        added = flow.sv.solve("6h", 2).sv.perturbations(4, 0.1)
        assert_close(
            flow.sv.ensemble(added, "6h")["psi"][:, 0], flow.sv.forecast("6h", added)["psi"]
        )


def test_a_killed_client_resumes(cluster, case, tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    command = [
        sys.executable,
        "-m",
        "xsv",
        "sweep",
        "study.toml",
        "--scheduler",
        cluster.scheduler_address,
    ]
    with subprocess.Popen(command, cwd=tmp_path) as first:
        wait_for(tmp_path, "*.parts/score-*")
        first.kill()
    done = {path.stem for path in tmp_path.glob("*.parts/[!.]*")}
    assert 0 < len(done) < 3 * len(HOURS)
    assert not (tmp_path / "study.nc").exists()

    scheduler = cluster.scheduler
    while any(task.who_wants for task in list(scheduler.tasks.values())):
        time.sleep(0.01)
    start = time.time()
    subprocess.run(command, cwd=tmp_path, check=True)
    ran = {
        t.key
        for t in list(scheduler.transition_log)
        if t.finish == "processing" and t.timestamp > start
    }
    assert ran
    assert not ran & done
    assert_close(xr.load_dataset(tmp_path / "study.nc")["reduction"][:, 0], case[2], 1e-9)


def test_a_users_functions_reach_the_workers(cluster):
    rates = xr.DataArray([0.5, 1.0, -1.0], dims="i")

    def grow(x, time):
        return x * np.exp(rates * time)

    flow = xsv.from_functions(xr.zeros_like(rates), grow, grow)
    with Client(cluster):
        assert_close(flow.sv.sweep([1, 2], n=2)["singular_value"], np.exp([[1, 0.5], [2, 1]]))


def test_an_interrupted_client_stops_its_running_tasks(cluster, tmp_path):
    """This fails if a worker no longer marks a cancelled task where xsv looks for the mark."""

    def work(item):
        if item == "quick":
            for _ in range(3000):
                if (tmp_path / "started").exists():
                    break
                time.sleep(0.01)
            return
        (tmp_path / "started").touch()
        try:
            for _ in range(3000):
                stop_if_abandoned()
                time.sleep(0.01)
        except Abandoned:
            (tmp_path / "stopped").touch()

    def interrupt(index, result):
        raise KeyboardInterrupt

    with Client(cluster) as client:
        client.wait_for_workers(2, timeout=60)
        with pytest.raises(KeyboardInterrupt):
            mapped(work, ["quick", "slow"], "test", "items", keep=interrupt)
        wait_for(tmp_path, "stopped")
