"""Results stand on their own: in files, in other processes and after xarray's operations."""

import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from helpers import assert_close, other_norm

import xsv


@pytest.fixture(scope="module")
def svs(flow, box):
    return flow.sv.solve("24h", 4, region=box, initial_norm=other_norm(flow, "kinetic"))


def answers(svs):
    norm = other_norm(svs, "kinetic")
    return np.concatenate([
        svs.sv.explained_variance("12h").values,
        svs.sv.solve("6h", 2, orthogonal_to=svs, initial_norm=norm)["singular_value"].values,
    ])  # fmt: skip


def test_a_new_process_gives_the_same_answers(svs, tmp_path):
    svs.to_netcdf(tmp_path / "svs.nc")
    norm = other_norm(svs, "kinetic")
    program = f"""
import numpy as np, xarray as xr, xsv
svs = xr.open_dataset("svs.nc")
more = svs.sv.solve("6h", 2, orthogonal_to=svs, initial_norm={norm!r})
np.save("out.npy", np.r_[svs.sv.explained_variance("12h"), more["singular_value"]])
"""
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)
    assert_close(np.load(tmp_path / "out.npy"), answers(svs), 1e-12)


def test_operations_that_change_nothing(svs, tmp_path):
    expected = answers(svs)
    svs.to_netcdf(tmp_path / "svs.nc")
    grid = [dim for dim in svs.dims if dim != "sv"]
    with xr.set_options(keep_attrs=False):
        for same in [
            svs.transpose(),
            svs.chunk(sv=1),
            svs.copy(deep=True).drop_attrs(deep=False),
            svs.isel({dim: slice(None, None, -1) for dim in grid}),
            svs.where(svs["singular_value"] > 0, drop=True),
            xr.concat([svs.sel(sv=[1, 2]), svs.sel(sv=[3, 4])], "sv", data_vars="all"),
            xr.load_dataset(tmp_path / "svs.nc", decode_timedelta=False),
        ]:
            assert_close(answers(same), expected)


def test_selections_along_sv(svs, tmp_path):
    each = np.diff(svs.sv.explained_variance(), prepend=0)
    picked = svs.sel(sv=[4, 2]).sv.explained_variance()
    assert picked["sv"].values.tolist() == [4, 2]
    assert_close(picked, np.cumsum(each[[3, 1]]))
    assert_close(svs.isel(sv=2).sv.explained_variance(), each[2:3])
    assert_close(svs.isel(sv=2, drop=True).sv.explained_variance(), each[2:3])


def test_operations_that_spoil_a_result_are_noticed(small_sphere):
    svs = small_sphere.sv.solve("6h", 2)
    kinetic = small_sphere.sv.solve("6h", 2, norm="kinetic", initial_norm="energy")
    newer = svs.copy(deep=True)
    newer["sv_model"].attrs["format_version"] = 99
    for spoilt, message in [
        (svs * 2, "arithmetic"),
        (svs.assign(psi_initial=2 * svs["psi_initial"]), "not orthonormal"),
        (svs.assign(psi_evolved=svs["psi_evolved"] / 2), "sizes in singular_value"),
        (
            xr.concat([svs, kinetic], "case", coords="different", compat="equals").isel(case=1),
            "not this Dataset's own",
        ),
        (svs.sel(sv=[1, 1]), "not orthonormal"),
        (svs.sel(level=500), "lacks the dimension 'level'"),
        (svs.drop_attrs(), "lost the attributes"),
        (svs.drop_vars("psi_evolved"), "'psi_evolved'"),
        (newer, "upgrade xsv"),
        (small_sphere, "Dataset of singular vectors"),
    ]:
        with pytest.raises(xsv.InputError, match=message):
            spoilt.sv.unfold()


def test_a_failed_save_keeps_the_old_file(svs, tmp_path):
    path = tmp_path / "svs.nc"
    svs.sv.save(path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match="complex"):
        svs.assign(last=svs["singular_value"] * 1j).sv.save(path)
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]
