"""Models written against the flat members of the guide."""

import numpy as np
import pytest
from helpers import assert_close

import xsv
from xsv.labelled.flow.flow import read_flow

RATES = np.array([0.3, -0.2, 0.1])


def scaling(factors):
    return xsv.Operator(3, 3, lambda x: factors * x, lambda y: factors * y)


class Plain:
    """Only the protocol, and attributes whose names xsv's own models use for other things."""

    variables, norm_names, state = ("y",), ("plain",), np.zeros(3)
    from_grid = scaling(1.0)
    traits = xsv.Traits(is_linear=True)

    def __init__(self):
        self.forcing, self.levels, self.errors, self.running, self.moisture = 8.0, 3, [], True, 0.5
        self.asked = []
        axis = xsv.Axis("i", np.arange(3.0), {"long_name": "index", "units": "1"})
        attrs = {"long_name": "y", "units": "1", "kind": "y"}
        self.fields = {"y": xsv.Field((axis,), self.from_grid, attrs)}

    def norm(self, name):
        return xsv.Norm(self.from_grid, self.from_grid, (self.fields["y"],), "1")

    def propagator(self, time):
        return scaling(np.exp(time * RATES))


class Based(Plain, xsv.BaseModel):
    pass


class Offering(Based):
    wavenumbers = np.array([1, 1, 2])

    def forced_response(self, time):
        self.asked.append("forced_response")
        return scaling(np.expm1(time * RATES) / RATES)

    def stages(self, times):
        self.asked.append("stages")
        return [(self.propagator(gap), scaling(1.0)) for gap in np.diff(times, prepend=0)]

    def generator(self):
        return scaling(RATES)

    def homogeneous_errors(self, length, depth):
        return scaling(length / 500 * np.array([1.0, 2.0, 3.0]))


@pytest.mark.parametrize("model", [Plain, Based, Offering])
def test_the_answers_do_not_depend_on_what_a_model_offers(model):
    flow = xsv.from_model(model())
    forced = flow.sv.forcing_vectors(2, 1)["singular_value"]
    assert float(forced[0]) == pytest.approx(np.expm1(0.6) / 0.6, rel=1e-8)
    network = xsv.network(variable="y", i=[0, 1], time=[1, 2], error=1.0)
    ones = flow[["y"]].copy(data={"y": np.ones(3)})
    assert_close(flow.sv.observe(ones, network), np.exp([0.3, -0.4]))


def test_the_optional_members_are_used():
    flow = xsv.from_model(model := Offering())
    flow.sv.forcing_vectors(2, 1)
    read_flow(flow).model.running.stages([1.0, 2.0])
    assert set(model.asked) == {"forced_response", "stages"}
    assert_close(flow.sv.normal_modes(1)["growth_rate"], [0.3])
    spread = flow.sv.background_error(amplitude=1, length=1000)["y_std"]
    assert_close(spread, [2, 4, 6])
    assert flow.sv.solve(1, 1).sv.spectrum()["wavenumber"].values.tolist() == [1, 2]


@pytest.mark.parametrize("model", [Plain, Based])
def test_what_a_model_declines_is_named(model):
    flow = xsv.from_model(model())
    with pytest.raises(xsv.InputError, match="normal modes need its tendency"):
        flow.sv.normal_modes(1)
    with pytest.raises(xsv.InputError, match="no homogeneous errors"):
        flow.sv.background_error(length=100)
