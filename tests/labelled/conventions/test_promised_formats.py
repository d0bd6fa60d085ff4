import pytest

import xsv


@pytest.mark.parametrize("name", ["a.grib2", "a.GRB", "a.csv", "a.nc.gz", "a.npz", "a.ZARR"])
def test_save_refuses_a_name_that_promises_another_format(tmp_path, name):
    with pytest.raises(xsv.InputError, match="promises"):
        xsv.soundings(lat=0, lon=0).sv.save(tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_a_name_that_promises_nothing_is_taken(tmp_path):
    network = xsv.soundings(lat=0, lon=0)
    network.sv.save(tmp_path / "0.5deg")
    network.sv.write_csv(tmp_path / "sites.dat")
    with pytest.raises(xsv.InputError, match="promises a workbook"):
        network.sv.write_csv(tmp_path / "sites.xlsx")
