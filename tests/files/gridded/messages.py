"""GRIB messages, made from ecCodes' samples."""

import eccodes

_GAUSSIAN = {
    "N": 16,
    "Ni": 64,
    "Nj": 32,
    "iDirectionIncrementInDegrees": 5.625,
    "longitudeOfLastGridPointInDegrees": 354.375,
    "latitudeOfFirstGridPointInDegrees": 85.760587,
    "latitudeOfLastGridPointInDegrees": -85.760587,
    "bitsPerValue": 24,
}


def message(sample, values=None, **keys):
    handle = eccodes.codes_grib_new_from_samples(sample)
    for key, value in ({"dataDate": 20240101, "dataTime": 0} | keys).items():
        eccodes.codes_set(handle, key, value)
    if values is not None:
        eccodes.codes_set_values(handle, values)
    try:
        return eccodes.codes_get_message(handle)
    finally:
        eccodes.codes_release(handle)


def grib(ds, **keys):
    """Each variable of the sample's grid at 200, 500 and 800 hPa."""
    return b"".join(
        message(
            "regular_gg_pl_grib2",
            field.sel(level=level)[::-1].values.ravel(),
            **_GAUSSIAN,
            shortName=name,
            level=level,
            **keys,
        )
        for name, field in ds.items()
        for level in (200, 500, 800)
    )
