"""Coastlines, if cartopy is installed and has them on disk. Nothing is ever downloaded."""

from functools import cache
from pathlib import Path

import numpy as np

from xsv.linalg.operators import Array

_FILES = (
    "shapefiles/natural_earth/physical/ne_110m_coastline.shp",
    "shapefiles/gshhs/c/GSHHS_c_L1.shp",
)


@cache
def coastlines() -> list[Array]:
    """Each stretch of coast as rows of longitude and latitude; none if they are not to be had."""
    try:
        import cartopy
        import shapefile  # cartopy's own reader of these files
    except ImportError:
        return []
    folders = [
        cartopy.config[key] for key in ("pre_existing_data_dir", "data_dir", "repo_data_dir")
    ]
    paths = (Path(folder) / name for name in _FILES for folder in folders)
    if (path := next((path for path in paths if path.is_file()), None)) is None:
        return []
    try:
        with shapefile.Reader(str(path)) as file:
            shapes = file.shapes()
    except Exception:  # a download that broke off, which must not cost the figure
        return []
    return [part for each in shapes for part in np.split(np.array(each.points), each.parts[1:])]
