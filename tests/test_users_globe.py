"""A user's global model, on `latitude` and `longitude`, is mapped and flown across Greenwich."""

import numpy as np
import pytest
from helpers import assert_close, saved, sounding_for

pytestmark = pytest.mark.parametrize("flow", ["small_user"], indirect=True)


def test_a_map_shows_the_vector(flow, hessian_svs):
    evolved = hessian_svs["v_evolved"].sel(sv=1, level=200)
    ax = hessian_svs.sel(sv=[1]).sv.plot.map(field="v", level=200, extent="global").axes[1]
    filled = ax.collections[0]
    assert "at 200 hPa" in ax.get_title(loc="left")
    assert 0.98 < max(-filled.zmin, filled.zmax) / abs(evolved).max() < 1.25


def test_a_flight_gains_what_it_says(flow, hessian_svs, tmp_path):
    plan = hessian_svs.sv.plan_flight((45, 5), 4000, 2, sounding=sounding_for(flow), starts=1)
    plan = saved(plan, tmp_path)
    assert np.unique(plan["site"]).size == 2
    assert plan["reduction"][-1] > 0
    # The best sites anywhere are drawn toward the pole, beyond the model's last latitude.
    assert plan["unconstrained_fraction"] >= plan["fraction"][-1]
    assert_close(hessian_svs.sv.hrr(plan, "exact")["reduction"][-1], plan["reduction"][-1], 1e-8)
