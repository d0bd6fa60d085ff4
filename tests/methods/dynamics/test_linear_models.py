"""What holds for the linear models of every flow."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import (
    ALSO_AS_FUNCTIONS,
    BALANCED,
    assert_close,
    energy_products,
    labelled,
    prognostic,
    random_fields,
    rows,
    total,
)
from hypothesis import given
from hypothesis import strategies as st

import xsv
from xsv.labelled.flow.flow import read_flow
from xsv.linalg.operators import Operator


@pytest.mark.parametrize("name", ["eady", "sphere"])
def test_check_passes_at_full_size(name, request):
    report = request.getfixturevalue(name).sv.check("48h")
    assert max(report["adjoint"], report["linearity"], report["zero_time"]) < 1e-12
    assert abs(report["taylor_ratio"] - 1).min() < 1e-6
    if name == "sphere":
        errors = report["taylor_error"].values
        np.testing.assert_allclose(errors[1:4] / errors[2:5], 10, rtol=0.01)


@pytest.mark.parametrize(
    ("forward", "backward", "message"), [(1, 1.001, "adjoint"), (1.001, 1.001, "Taylor")]
)
def test_check_catches_a_wrong_model(small_sphere, monkeypatch, forward, backward, message):
    kind = type(read_flow(small_sphere).model)
    right = kind.propagator

    def wrong(self, time):
        m = right(self, time)
        return Operator(m.inputs, m.outputs, lambda x: forward * m(x), lambda y: backward * m.T(y))

    monkeypatch.setattr(kind, "propagator", wrong)
    with pytest.raises(xsv.ModelError, match=message):
        small_sphere.sv.check()
    assert not small_sphere.sv.check(strict=False)["passed"]


@given(st.integers(0, 10**6), st.integers(0, 2000))
@ALSO_AS_FUNCTIONS
def test_adjoint_identity_on_the_grid(flow, seed, minutes):
    time = timedelta(minutes=minutes)
    x = random_fields(flow, 1, seed)
    evolved = flow.sv.propagate(x, time)
    y = evolved + labelled(np.random.default_rng(seed).standard_normal(rows(x, flow).size), flow)
    assert total(x * flow.sv.adjoint(y, time)) == pytest.approx(total(evolved * y), rel=1e-12)


def test_adjoint_in_a_norm_returns_a_singular_vector(flow):
    svs = flow.sv.solve("24h", 2)
    back = flow.sv.adjoint(prognostic(svs, "evolved"), "24h", norm="energy")
    assert_close(back / svs["singular_value"] ** 2, prognostic(svs, "initial"), 1e-5)


def test_every_field_and_norm_has_an_exact_transpose(flow):
    model = read_flow(flow).model
    rng = np.random.default_rng(0)
    norms = [model.norm(name) for name in model.norm_names]
    fields = [*model.fields.values(), *(field for norm in norms for field in norm.density)]
    for operator in [
        model.running.generator(),
        model.from_grid,
        *(field.operator for field in fields),
    ]:
        x, y = rng.standard_normal((3, operator.inputs)), rng.standard_normal((3, operator.outputs))
        assert_close(operator(x) @ y.T, x @ operator.T(y).T, 1e-12)
    x = rng.standard_normal((1, model.state.size))
    for norm in norms:
        on_grid = sum(np.sum(field(x) ** 2) for field in norm.density)
        assert on_grid / np.sum(norm.factor(x) ** 2) == pytest.approx(1, rel=1e-12)


@ALSO_AS_FUNCTIONS
def test_extra_dimensions_broadcast_in_any_order(flow):
    x = random_fields(flow, 2)
    scale = xr.DataArray([1.0, -2, 3], {"scale": list("abc")})
    transposed = (x * scale).transpose()
    if "psi" in flow:
        transposed = transposed.to_dataset(name="psi")
    result = flow.sv.propagate(transposed, "6h")
    expected = (flow.sv.propagate(x, "6h") * scale).transpose("member", "scale", ...)
    assert_close(rows(prognostic(result).transpose("member", ...), flow), rows(expected, flow))
    assert result["scale"].values.tolist() == ["a", "b", "c"]
    assert_close(
        energy_products(prognostic(result.sv.fields()), x, flow),
        energy_products(prognostic(result), x, flow),
    )


@pytest.mark.parametrize(
    "time",
    [
        "2 days",
        "2d",
        "48H",
        "1 day 24h",
        "2 days, 0:00:00",
        "P2D",
        timedelta(2),
        np.timedelta64(2880, "m"),
        pd.Timedelta("2D"),
    ],
)
def test_ways_to_write_a_time(small_eady, time):
    assert small_eady.sv.solve(time, 1)["optimisation_time"] == np.timedelta64(48, "h")


@pytest.mark.parametrize(
    ("time", "message"),
    [
        (48, "no unit"),
        (48.0, "no unit"),
        ("48", "no unit"),
        ("-1h", "negative"),
        ("soon", "no length"),
        *((text, "no length") for text in ("1,5 days", "24,48h", "24 48h", "24h 48h")),
        (None, "no length"),
    ],
)
def test_bad_times(small_eady, time, message):
    with pytest.raises(xsv.InputError, match=message):
        small_eady.sv.solve(time)


@BALANCED
def test_bad_perturbations(flow):
    x = random_fields(flow, 1)
    last = x.dims[-1]
    for bad, message in [
        (x.isel({last: slice(4)}), "part of the grid"),
        (x.isel({last: 0}), "lacks the dimension"),
        (x.assign_coords({last: x[last] + 1}), "another grid"),
        (x.where(x > 0), "missing"),
        (x.to_dataset(name="u"), "Dataset with 'psi'"),
        (x.values, "ndarray"),
    ]:
        with pytest.raises(xsv.InputError, match=message):
            flow.sv.propagate(bad, "1h")
    with pytest.warns(xsv.XsvWarning, match="left out"):
        flow.sv.propagate(x + 1, "1h")
