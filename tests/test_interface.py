"""What a user sees of the package: its names, its help, and the files of earlier versions."""

import calendar
import inspect
import pydoc
import re
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr
from helpers import assert_close, stored

import xsv

ROOT = Path(__file__).parents[1]
METHODS = [name for name in dir(xr.Dataset.sv) if not name.startswith("_")]


def test_every_method_is_a_function_with_the_same_help(eady):
    table = (ROOT / "docs" / "reference" / "api.md").read_text(encoding="utf-8")
    for name in METHODS:
        assert name in xsv.__all__
        assert f"`{name}`" in table
        if name not in ("plot", "time_unit"):
            method, function = getattr(eady.sv, name), getattr(xsv, name)
            assert (
                list(inspect.signature(method).parameters)
                == list(inspect.signature(function).parameters)[1:]
            )
            assert method.__doc__ == function.__doc__
    shown = pydoc.render_doc(eady.sv.solve)
    assert "orthogonal_to" in shown.partition("Find the perturbations")[0]
    assert "The optimisation time" in shown


@pytest.mark.parametrize("name", sorted(set(METHODS) - {"save", "plot", "time_unit", "attach"}))
def test_the_wrong_kind_of_dataset_is_told_the_right_one(analysis, name):
    method = getattr(analysis.sv, name)
    required = [
        p
        for p in inspect.signature(method).parameters.values()
        if p.default is p.empty and p.kind is not p.VAR_KEYWORD
    ]
    with pytest.raises(
        xsv.InputError, match=r"needs a (flow|Dataset of singular vectors|covariance)|xsv\.network"
    ):
        method(*["1h"] * len(required))


def test_heavy_libraries_load_on_first_use():
    heavy = {"matplotlib", "distributed", "jax", "numba", "scipy.linalg", "pint"}
    # Some versions of xarray load scipy.linalg themselves.
    program = f"import sys, xarray; new = {heavy} - set(sys.modules); import xsv; "
    program += "print(*new & set(sys.modules))"
    assert not subprocess.check_output([sys.executable, "-c", program]).strip()


def test_every_function_documents_its_arguments_result_and_use():
    functions = [getattr(module, name) for module in (xsv, xsv.plot) for name in module.__all__]
    for function in filter(inspect.isfunction, functions):
        text, signature = inspect.getdoc(function), inspect.signature(function)
        assert "Examples\n---" in text, function
        assert "Returns\n---" in text or signature.return_annotation in (None, "None"), function
        listed = text.partition("Parameters\n---")[2].partition("\n\n")[0]
        named = re.findall(r"\w+", " ".join(re.findall(r"^\S.*", listed, re.MULTILINE)))
        assert set(signature.parameters) <= set(named), function


def test_every_citation_is_in_the_bibliography():
    entries = (ROOT / "docs" / "references.bib").read_text(encoding="utf-8").split("\n@")
    files = [ROOT / "README.md", *ROOT.glob("docs/**/*.md"), *ROOT.glob("xsv/**/*.py")]
    text = " ".join(" ".join(path.read_text(encoding="utf-8").split()) for path in files)
    cited = set(re.findall(r"([A-Z][a-z]+)(?: et al\.|'s)? \(?((?:19|20)\d\d)\b", text))
    assert len(cited) > 25
    for name, year in cited:
        if name not in (*calendar.month_name, *calendar.month_abbr):
            assert any(name in entry and f"{{{year}}}" in entry for entry in entries), (name, year)


@pytest.mark.parametrize(
    "name", ["eady_vectors", "hessian_vectors", "matrix_vectors", "deep_vectors"]
)
def test_stored_vectors_are_found_again_from_what_they_carry(name):
    svs = stored(name)
    region = svs.get("region_weight")
    initial_norm = svs if "control" in svs else None
    again = svs.sv.solve(svs["optimisation_time"], 2, region=region, initial_norm=initial_norm)
    assert_close(again["singular_value"], svs["singular_value"], 1e-9)
    assert_close(again.sv.overlap(svs), [[1, 0], [0, 1]], 1e-7)


@pytest.mark.filterwarnings("ignore:.*estimate overstates")
def test_the_other_stored_kinds():
    flow, covariance, network, svs = map(
        stored, ("flow", "covariance", "network", "hessian_vectors")
    )
    members, sweep = stored("ensemble"), stored("sweep")
    assert_close(covariance.sv.assimilate(network.isel(obs=[]))["u_std"], covariance["u_std"])
    assert_close(svs.sv.hrr({"ship": network}, "exact")["reduction"], stored("hrr")["reduction"])
    assert_close(flow.sv.forecast("6h", stored("perturbations"))["psi"], members["psi"][:, 0])
    assert_close(
        sweep.isel(optimisation_time=0).sv.hrr(network)["reduction"], sweep["reduction"][0, 0]
    )
    combined = stored("combined")
    assert_close(combined.sv.propagate(combined, "12h")["psi"][-1], combined["psi_evolved"][-1])
    with pytest.raises(xsv.InputError, match="attach"):
        stored("function_vectors").sv.solve(1, 1)
    assert stored("function_vectors").sv.sensitivity_map().sum() == pytest.approx(9)


def test_a_stored_column_keeps_its_physics_in_the_files_made_from_it(analysis, tmp_path):
    svs = stored("deep_vectors")
    svs.sv.forecast("0h").to_netcdf(tmp_path / "flow.nc")
    flow = xr.load_dataset(tmp_path / "flow.nc")
    assert flow["sv_model"].attrs["format_version"] == 2
    assert_close(flow.sv.solve("12h", 2)["singular_value"], svs["singular_value"], 1e-9)
    today = xsv.sphere(analysis, 4, (100, 300, 850), "3h").sv.forecast("6h").sv.solve("12h", 2)
    assert abs(today["singular_value"] / svs["singular_value"] - 1).max() > 1e-3


@pytest.mark.parametrize("name", ["flow", "deep_vectors"])
def test_a_stored_flow_adds_to_the_perturbations_made_from_it_today(name):
    old = stored(name)
    flow = old if name == "flow" else old[["psi_basic"]].rename(psi_basic="psi")
    added = flow.sv.solve("6h", 2).sv.perturbations(2, 1.0, rng=0)
    assert_close(
        (flow + added).sv.forecast("6h")["psi"].sum("lon").std(),
        flow.sv.forecast("6h", added)["psi"].sum("lon").std(),
    )


def test_the_signatures_in_the_guide_to_own_models_are_the_functions():
    page = (Path(__file__).parents[1] / "docs/guides/own-models.md").read_text(encoding="utf-8")
    calls = re.findall(r"\| `(from_\w+)\((.*?)\)`", page)
    assert len(calls) == 6
    for name, shown in calls:
        true = inspect.signature(getattr(xsv, name)).parameters
        for written, parameter in zip(
            shown.replace("*, ", "").split(", "), true.values(), strict=False
        ):
            default = "" if parameter.default is parameter.empty else f"={parameter.default}"
            assert written == parameter.name + default
            is_named = "*" in shown[: shown.index(written)]
            assert is_named == (parameter.kind == parameter.KEYWORD_ONLY)
