"""What `ds.sv` prints."""

import inspect

import pytest
import xarray as xr
from helpers import nothing_computed, stored

import xsv
from xsv.accessor.catalogue import CATALOGUE, methods_for
from xsv.labelled.kinds import Kind, kind_of

SPHERE = "in the quasi-geostrophic model at T6 with 3 levels"


def listed(ds):
    return {name for names in methods_for(ds).values() for name in names}


def heading(ds):
    return repr(ds.sv).splitlines()[0]


def test_the_catalogue_has_every_method_once():
    names = [name for group in CATALOGUE.values() for name in group]
    assert sorted(names) == [name for name in dir(xr.Dataset.sv) if not name.startswith("_")]


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("flow", Kind.FLOW),
        ("forecast", Kind.FLOW),
        ("ensemble", Kind.ENSEMBLE),
        ("perturbations", Kind.PERTURBATIONS),
        ("covariance", Kind.COVARIANCE),
        ("hessian_vectors", Kind.VECTORS),
        ("combined", Kind.VECTORS),
        ("network", Kind.NETWORK),
        ("hrr", Kind.REDUCTION),
        ("sweep", Kind.SWEEP),
    ],
)
def test_stored_files_are_known_and_print(name, kind):
    ds = stored(name)
    assert kind_of(ds) is kind
    assert "save" in repr(ds.sv)


def test_the_heading_says_what_the_dataset_is(small_sphere, small_primitive, analysis):
    assert heading(small_sphere) == f"<xsv> A flow valid at 1959-01-02T00:00, {SPHERE}"
    svs = small_sphere.sv.solve("48h", 2, initial_norm=small_sphere.sv.background_error())
    assert heading(svs) == f"<xsv> 2 Hessian singular vectors for 48 h, {SPHERE}"
    assert heading(svs.sel(sv=1)).startswith("<xsv> 1 Hessian singular vector for 48 h")
    assert heading(small_primitive - small_primitive) == (
        "<xsv> Perturbations, in the primitive equations at T3 with 2 layers"
    )
    assert "xsv.sphere(ds)" in heading(analysis)


def test_only_the_methods_that_apply_are_listed(small_eady, small_sphere):
    svs = small_sphere.sv.solve("6h", 1)
    assert {"solve", "tilt"} <= listed(small_eady)
    assert not {"tilt", "perturbations", "attach"} & listed(small_sphere)
    assert "perturbations" in listed(svs)
    assert "hrr" not in listed(svs)
    assert {"hrr", "plan_flight"} <= listed(stored("hessian_vectors"))
    assert "attach" in listed(stored("function_vectors"))
    assert listed(stored("network")) == {"plot", "save", "write_csv"}


@pytest.mark.filterwarnings("ignore:with 4 vectors this estimate overstates")
def test_what_is_listed_and_needs_no_argument_works(small_eady):
    svs = small_eady.sv.solve("24h", 4, initial_norm=small_eady.sv.background_error())
    # These need an argument that has two spellings, so that each spelling has a default.
    need_more = {"design", "forecast", "propagate", "ensemble", "sweep", "simulate"}
    for name in listed(svs) - need_more - {"plot", "time_unit"}:
        method = getattr(svs.sv, name)
        parameters = inspect.signature(method).parameters.values()
        if all(parameter.default is not parameter.empty for parameter in parameters):
            assert method() is not None, name


def test_printing_computes_nothing(small_sphere):
    added = small_sphere.sv.solve("6h", 2).sv.perturbations(4, 0.5, rng=0)
    members = small_sphere.sv.ensemble(added, ["6h"])
    with nothing_computed():
        assert heading(members) == f"<xsv> An ensemble of 4 members, {SPHERE}"


def test_a_title_stays_text_in_a_notebook(small_eady):
    shown = small_eady.sv.fields().assign_attrs(title="<b>mine</b>").sv._repr_html_()
    assert "&lt;b&gt;mine" in shown
    assert "<code>save</code>" in shown
    assert "<code>solve</code>" in xsv.eady().sv._repr_html_()
