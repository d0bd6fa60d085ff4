"""Cut `coastlines.nc` from the Natural Earth land of the npm package `world-atlas` 2.0.2.

Run `npm pack world-atlas@2.0.2`, and then this script with the path of the archive.
"""

import json
import sys
import tarfile
from pathlib import Path

import numpy as np
import xarray as xr


def stretches(topology: dict) -> list[np.ndarray]:
    """The arcs as rows of longitude and latitude, cut at 180° and without Antarctica's base."""
    scale, shift = (topology["transform"][key] for key in ("scale", "translate"))
    parts = []
    for arc in topology["arcs"]:
        points = np.cumsum(arc, axis=0) * scale + shift
        is_edge = (np.abs(points[:, 0]) > 179.99) | (points[:, 1] < -89)
        is_cut = (np.abs(np.diff(points[:, 0])) > 180) | (is_edge[1:] & is_edge[:-1])
        parts += np.split(points, np.flatnonzero(is_cut) + 1)
    return [part for part in parts if len(part) > 1]


def main(archive: str) -> None:
    """Write both scales, with a missing point after each stretch of coast."""
    coasts = xr.Dataset(attrs={"title": "Coastlines", "source": "Natural Earth 4.1.0"})
    with tarfile.open(archive) as package:
        for scale in ("110m", "50m"):
            parts = stretches(json.load(package.extractfile(f"package/land-{scale}.json")))
            points = np.vstack([np.vstack([part, [np.nan, np.nan]]) for part in parts])
            packing = {"dtype": "i2", "scale_factor": 0.01, "_FillValue": -32768, "zlib": True}
            attrs = {"long_name": f"longitude and latitude at 1:{scale}", "units": "degree"}
            coasts[f"coast_{scale}"] = xr.Variable(
                ("axis", f"point_{scale}"), points.T, attrs, packing
            )
    coasts.to_netcdf(Path(__file__).with_name("coastlines.nc"))


if __name__ == "__main__":
    main(sys.argv[1])
