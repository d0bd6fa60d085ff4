"""How sweeps scale with workers, with networks and with the size of the file."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from distributed import Client, LocalCluster
from timing import peak_gb, report, timed

import xsv


def cluster(workers):
    return LocalCluster(
        n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )


def to_file(flow, *arguments, **options):
    with tempfile.TemporaryDirectory() as folder:
        return timed(
            lambda: flow.sv.sweep(*arguments, path=Path(folder) / "sweep.nc", **options).close()
        )[0]


def workers():
    flow, seconds = xsv.sphere(xsv.sample_analysis()), {}
    for count in (1, 2):
        with cluster(count) as running, Client(running):
            to_file(flow, ["1h", "2h", "3h", "4h"], n=1)  # loads the libraries
            seconds[count] = to_file(flow, [f"{hours}h" for hours in range(36, 52)], n=10)
        report(f"16 sets at T21 on {count} worker(s), s", seconds[count])
    report("speed-up", seconds[1] / seconds[2])


def networks():
    flow, seconds = xsv.eady(), {}
    options = {"initial_norm": flow.sv.background_error(), "region": {"x": slice(4000, 5000)}}
    one = xsv.soundings(x=0)
    for count in (1000, 10_000):
        many = [one.assign_coords(x=one["x"] + x) for x in np.linspace(0, 1e4, count)]
        seconds[count] = to_file(flow, [f"{3 * i}h" for i in range(1, 21)], many, **options)
        report(f"20 times by {count} networks, s", seconds[count])
    report("ratio", seconds[10_000] / seconds[1000])


def memory():
    peaks = [
        float(
            subprocess.check_output(
                [sys.executable, "-c", f"import sweeps; sweeps.client_peak({count})"]
            )
        )
        for count in (20, 200)
    ]
    report("client's peak with the vectors of 20 times, GB", peaks[0])
    report("and of 200 times, GB", peaks[1])
    report("growth, %", 100 * (peaks[1] / peaks[0] - 1))


def client_peak(count):
    with cluster(2) as running, Client(running):
        to_file(xsv.eady(), [f"{10 * i}min" for i in range(1, count + 1)], n=50, vectors=True)
    print(peak_gb())
