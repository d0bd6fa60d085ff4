"""T42 against T21, after Buizza et al. (1995): growth, spectra and pseudo-inverses.

    python truncations.py ANALYSIS_FILE ...

The truth is a T42 run from the analysis, and the forecast a T42 run from a faulty copy of it.
"""

import sys

import xarray as xr

import xsv

TIME, COUNT, NORTH = "36h", 20, {"lat": slice(30, 90)}


def compare(truth: xr.Dataset, coarse: xr.Dataset, start: xr.Dataset) -> None:
    """Print what the vectors of each truncation make of the forecast from `start`."""
    verifying = truth.sv.forecast(TIME)
    forecast = start.sv.forecast(TIME)
    error = forecast - verifying
    size = truth.sv.norm(error, region=NORTH)
    sets = []
    for name, flow in (("T21", coarse.sv.regrid(start)), ("T42", start)):
        svs = flow.sv.solve(TIME, COUNT, region=NORTH)
        spectrum = svs.sv.spectrum()[["total_initial", "total_evolved"]].mean("sv")
        centres = (spectrum * spectrum["wavenumber"]).sum() / spectrum.sum()
        seen = flow.sv.regrid(error["psi"])
        corrected = start.sv.forecast(TIME, -svs.sv.pseudo_inverse(seen)["psi"])
        left = truth.sv.norm(corrected - verifying, region=NORTH) / size
        print(f"  {name} singular values", svs["singular_value"].values[[0, 4, -1]].round(2))
        print("    mean wavenumber, initial and evolved", centres.to_dataarray().values.round(1))
        print(f"    squared error removed: {100 * (1 - float(left) ** 2):.1f} %")
        sets.append(svs)
    print(f"  similarity of the two sets: {float(sets[1].sv.similarity(sets[0])):.2f}")


def main(paths: list[str]) -> None:
    """Compare the truncations for two kinds of analysis error."""
    truth, coarse = (xsv.sphere(paths, truncation) for truncation in (42, 21))
    noise = truth.sv.background_error().sv.sample(1).squeeze(drop=True)
    print("a random analysis error")
    compare(truth, coarse, truth.sv.forecast("0h", noise))
    print("an analysis cut to T21")
    compare(truth, coarse, truth.sv.regrid(coarse))


if __name__ == "__main__":
    main(sys.argv[1:])
