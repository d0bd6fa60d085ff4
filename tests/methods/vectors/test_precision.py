import numpy as np
import pytest
from helpers import assert_single_agrees

import xsv
from xsv.models.sphere.model import _SphereRunning


@pytest.mark.parametrize("frozen", [False, True])
def test_the_sphere_in_single_gives_the_dense_values(analysis, frozen):
    flow = xsv.sphere(analysis, 6, frozen=frozen)
    assert_single_agrees(flow, region={"lat": slice(20, 70)}, orthogonal_to=flow.sv.solve("12h", 2))


def test_the_check_in_double_refuses_a_tolerance_beyond_reach(small_sphere):
    with pytest.raises(xsv.ConvergenceError, match="precision='double'"):
        small_sphere.sv.solve("24h", 3, solver="lanczos", tol=1e-9, precision="single")


def test_auto_takes_single_only_where_it_pays_and_tol_allows(small_sphere, monkeypatch):
    def precision(tol):
        return small_sphere.sv.solve("24h", 2, tol=tol).attrs.get("precision", "double")

    assert precision(1e-2) == "double"
    monkeypatch.setattr(_SphereRunning, "gains_from_single", True)
    assert [precision(1e-2), precision(1e-4)] == ["single", "double"]


def test_auto_goes_on_in_double_if_the_check_fails(small_sphere, monkeypatch):
    exact = small_sphere.sv.solve("24h", 2)
    monkeypatch.setattr(_SphereRunning, "gains_from_single", True)
    monkeypatch.setattr(
        _SphereRunning, "single_propagator", lambda self, time: self.model.propagator(time / 2)
    )
    found = small_sphere.sv.solve("24h", 2, tol=1e-3)
    assert "precision" not in found.attrs
    np.testing.assert_allclose(found["singular_value"], exact["singular_value"], rtol=1e-3)


def test_a_precision_is_not_ignored(small_eady, small_sphere):
    with pytest.raises(xsv.InputError, match="only sphere"):
        small_eady.sv.solve("24h", 2, precision="single")
    with pytest.raises(xsv.InputError, match="precision= is for the Lanczos solver"):
        small_sphere.sv.solve("24h", 2, precision="single", runs=4)
    with pytest.raises(xsv.InputError, match="precision"):
        small_sphere.sv.solve("24h", 2, precision="half")
