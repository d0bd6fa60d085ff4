"""What the moist singular vectors of one tropical cyclone are worth.

    python cyclone.py ANALYSIS LAT LON TRUNCATION

It compares moist with dry vectors and linear with nonlinear growth, and measures the spread of the
cyclone's position and the similarities of Leutbecher (2007), Table 4.
"""

import sys

import numpy as np
import xarray as xr

import xsv

LOWER = {"level": slice(500, 1100)}
LOOSE = {"tol": 1e-2, "safeguard": False}
NORTH = {"lat": slice(30, 90)}


def describe(name: str, svs: xr.Dataset) -> None:
    """Print the singular values, and where each vector's initial energy is greatest."""
    print(name, svs["singular_value"].values.round(2))
    energy = svs["u_initial"] ** 2 + svs["v_initial"] ** 2 + 3.35 * svs["temperature_initial"] ** 2
    for each in energy:
        peak = each.isel(each.argmax(...))
        print(f"    {peak['lat']:.0f}N {peak['lon']:.0f}E, sigma {peak['sigma']:.2f}")


def correlations(flow: xr.Dataset, svs: xr.Dataset) -> xr.DataArray:
    """Of linear with nonlinear growth after 24 h, for vectors whose strongest wind is 1 m/s."""
    found = []
    for number in svs["sv"].values:
        one = svs.sel(sv=number, drop=True)
        names = [name.removesuffix("_initial") for name in one if name.endswith("_initial")]
        start = xr.Dataset({name: one[f"{name}_initial"] for name in names})
        start = start / np.hypot(start["u"], start["v"]).max()
        linear = flow.sv.propagate(perturbation=start, time="24h")[names]
        perturbed = flow.sv.forecast(times="24h", perturbation=start)
        nonlinear = perturbed[names] - flow.sv.forecast(times="24h")[names]
        a, b, apart = (flow.sv.norm(each) for each in (linear, nonlinear, linear - nonlinear))
        found.append((a**2 + b**2 - apart**2) / (2 * a * b))
    return xr.concat(found, "sv")


def spread(flow: xr.Dataset, sets: list[xr.Dataset], amplitude: float, place: tuple) -> float:
    """The root mean square distance of ten members' centres from their mean at 24 h, in km."""
    added = xsv.perturbations(sets, 10, amplitude)
    members = flow.sv.ensemble(added, times=["0h", "6h", "12h", "18h", "24h"]).compute()
    ends = members.sv.cyclone_track(place).isel(lead_time=-1)
    eastward = ends["lon"].var() * np.cos(np.radians(ends["lat"].mean())) ** 2
    return 111.2 * float(np.sqrt(ends["lat"].var() + eastward))


def main(path: str, lat: float, lon: float, truncation: int) -> None:
    """Print the figures for the cyclone at a position."""
    dry, moist = (xsv.primitive(path, truncation, moist=each) for each in (False, True))
    region = xsv.region_around(lat, lon, 800) | LOWER
    without, own = (flow.sv.solve("48h", 5, region=region, **LOOSE) for flow in (dry, moist))
    describe("dry", without)
    describe("moist", own)
    print(f"their similarity: {float(own.sv.similarity(without)):.2f}")
    print("linear with nonlinear:", correlations(moist, own).values.round(3))

    north = dry.sv.solve("48h", 50, region=NORTH, **LOOSE)
    amplitude = float(xsv.calibrate(north, 3.0))
    for name, sets in ("without", [north]), ("with", [north, own.sv.orthonormalise(north)]):
        print(f"spread {name} its vectors: {spread(moist, sets, amplitude, (lat, lon)):.0f} km")

    overlapping = {"region": xsv.region_around(33, lon - 5, 1000) | LOWER, **LOOSE}
    free = moist.sv.solve("48h", 5, **overlapping)
    subspace = moist.sv.solve("48h", 5, orthogonal_to=north, **overlapping)
    projected = free.sv.orthonormalise(north)
    pairs = (projected, subspace), (free, subspace), (projected, free)
    print("FP-S, F-S, FP-F:", [round(float(a.sv.similarity(b)), 2) for a, b in pairs])


if __name__ == "__main__":
    main(sys.argv[1], float(sys.argv[2]), float(sys.argv[3]), int(sys.argv[4]))
