"""Users' models against dense calculations."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
import xarray as xr
from helpers import assert_close, saved
from jax.experimental.ode import odeint
from scipy.sparse.linalg import aslinearoperator

import xsv

RNG = np.random.default_rng(0)
GENERATOR = RNG.standard_normal((26, 26)) * (RNG.random((26, 26)) < 0.3) - np.eye(26)


def svd(matrix):
    return np.linalg.svd(matrix, compute_uv=False)


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.coo_matrix, aslinearoperator])
@pytest.mark.parametrize("solver", ["dense", "lanczos"])
def test_matrices(form, solver):
    expected = svd(scipy.linalg.expm(1.5 * GENERATOR))[:4]
    assert_close(
        xsv.from_matrix(form(GENERATOR)).sv.solve(1.5, 4, solver=solver)["singular_value"], expected
    )
    stepped = xsv.from_matrix(form(scipy.linalg.expm(0.3 * GENERATOR)), step=0.3)
    assert_close(stepped.sv.solve(1.5, 4, solver=solver)["singular_value"], expected)
    assert_close(
        stepped.sv.normal_modes(1)["growth_rate"], [np.linalg.eigvals(GENERATOR).real.max()]
    )


def test_a_step_that_is_a_length_of_time():
    flow = xsv.from_matrix(np.diag([2.0, 0.5]), step="30 days")
    assert flow.sv.solve("90 days", 1)["singular_value"] == pytest.approx(8)
    assert flow.sv.solve(2, 1)["optimisation_time"] == 2
    with pytest.raises(xsv.InputError, match="no multiple"):
        flow.sv.solve("45 days", 1)


def ocean():
    """26 unmasked points, on axes in no order."""
    coords = {
        "depth": ("depth", [5.0, 50.0], {"standard_name": "depth", "units": "m"}),
        "lat": [10.0, 0.0, -10.0],
        "lon": [100.0, 110.0, 120.0],
    }
    state = xr.Dataset(
        {
            "heat": (("depth", "lat", "lon"), np.ones((2, 3, 3)), {"units": "K"}),
            "ssh": (("lat", "lon"), np.ones((3, 3)), {"units": "m"}),
            "index": ((), 1.0),
        },
        coords,
    )
    state["heat"][1, 0, 0] = state["ssh"][2, 2] = np.nan
    return state


WET = np.isfinite(np.concatenate([each.values.ravel() for each in ocean().values()]))
WEIGHTS = {"heat": xr.DataArray([3.0, 2.0], {"depth": [50.0, 5.0]}), "ssh": 5, "index": 0.5}
ROOT = np.sqrt(np.r_[np.repeat([2, 3], 9), np.full(9, 5), 0.5])[WET]
FACTOR = np.triu(RNG.random((26, 26))) / 5 + np.eye(26)
NORMS = {"weighted": WEIGHTS, "factored": FACTOR}


def flat(ds, suffix=""):
    return np.concatenate([ds[name + suffix].values.ravel() for name in ocean()])[WET]


def applying(make):
    def function(perturbation, time):
        whole = np.full(len(WET), np.nan)
        whole[WET] = make(time) @ flat(perturbation)
        parts = {
            "heat": whole[:18].reshape(2, 3, 3),
            "ssh": whole[18:27].reshape(3, 3),
            "index": whole[27],
        }
        return perturbation.copy(data=parts).transpose()

    return function


def propagator(time):
    return scipy.linalg.expm(time * GENERATOR)


def by_functions(adjoint=lambda time: propagator(time).T, **options):
    return xsv.from_functions(
        ocean(), applying(propagator), applying(adjoint), norms=NORMS, **options
    )


@pytest.fixture(params=["functions", "dense", "sparse"])
def own(request):
    if request.param == "functions":
        return by_functions(forecast=applying(propagator))
    form = np.asarray if request.param == "dense" else scipy.sparse.csr_array
    return xsv.from_matrix(form(GENERATOR), state=ocean(), norms=NORMS | {"factored": form(FACTOR)})


def test_norms_regions_and_masks(own):
    m = propagator(1)
    for norm, w in {None: np.diag(ROOT), "factored": FACTOR, "euclidean": np.eye(26)}.items():
        svs = own.sv.solve(1, 3, norm=norm)
        assert_close(svs["singular_value"], svd(w @ m @ np.linalg.inv(w))[:3])
    assert_close(flat(svs.isel(sv=0), "_evolved"), m @ flat(svs.isel(sv=0), "_initial"))
    assert (svs["heat_initial"].isnull() == ocean()["heat"].isnull()).all()
    inside = flat(
        xr.ones_like(ocean()).assign(
            heat=lambda s: s["heat"] * (s["lat"] > 5), ssh=lambda s: s["ssh"] * (s["lat"] > 5)
        )
    )
    local = own.sv.solve(1, 3, region={"lat": slice(5, 20)})
    assert_close(local["singular_value"], svd((inside * ROOT)[:, None] * m / ROOT)[:3])
    assert own.sv.check()["passed"]


def test_every_family_of_methods(own, tmp_path):
    background = own.sv.background_error()
    network = xsv.network(
        variable=["heat", "ssh"], lat=0, lon=105, depth=[5, np.nan], error=0.5, time=[0, 0.5]
    )
    svs = own.sv.solve(1, "all", initial_norm=background)
    h = np.zeros((2, 28))
    h[0, [3, 4]] = h[1, [21, 22]] = 0.5
    h = np.vstack([h[0, WET], h[1, WET] @ propagator(0.5)])
    after = np.linalg.inv(np.diag(ROOT**2) + h.T @ h / 0.25)
    final = ROOT[:, None] * propagator(1)
    assert_close(svs.sv.hrr(network)["variance"][-1], np.trace(final @ after @ final.T))
    swept = own.sv.sweep(
        [0.5, 1], {"a": network}, "all", tmp_path / "sweep.nc", initial_norm=background
    )
    assert_close(swept["variance"].sel(optimisation_time=1)[0], svs.sv.hrr(network)["variance"])

    few = svs.isel(sv=slice(4))
    more = own.sv.solve(1, 2, initial_norm=background, orthogonal_to=few)
    assert_close(more["singular_value"], svs["singular_value"][4:6])
    assert_close(few.sv.sensitivity_map().sum(), (few["singular_value"] ** 2).sum())
    one = xsv.network(variable="ssh", error=1)
    impact = few.sv.impact_map(one, method="exact")
    assert (impact.isnull() == ocean()["ssh"].isnull()).all()
    candidates = xsv.network(variable="ssh", error=1, lat=own["lat"][:2], lon=own["lon"])
    assert_close(few.sv.design(candidates, 1)["reduction"][0], impact[:2].max())
    assert few.sv.evolved_targeting(network.isel(obs=[0]), 0, response="3dvar")["reduction"] > 0
    added = few.sv.perturbations(4)
    members = own.sv.ensemble(added, [0, 1]).compute()
    assert_close(
        flat(members.isel(realization=1, lead_time=1)),
        propagator(1) @ (1 + flat(added.isel(realization=1))),
    )
    assert members.sv.verify(field="ssh")["spread"].min() > 0
    error = own.sv.propagate(added, 1)
    assert_close(
        flat(few.sv.pseudo_inverse(error).isel(realization=0)), flat(added.isel(realization=0))
    )
    assert few.sv.plot(field="ssh").axes[0].get_xlabel() == "longitude (°E)"


def test_a_reopened_result_has_its_matrix_or_says_how_to_attach(own, tmp_path):
    svs = own.sv.solve(1, 3, norm="factored")
    reopened = saved(svs, tmp_path)
    reopened = reopened.isel({dim: slice(None, None, -1) for dim in reopened.dims if dim != "sv"})
    assert_close(reopened.sv.sensitivity_map(), svs.sv.sensitivity_map())
    assert reopened.sv.similarity(svs) == pytest.approx(1)
    if "matrix" not in svs:
        with pytest.raises(xsv.InputError, match=r"ds\.sv\.attach\(flow\)"):
            reopened.sv.solve(2)
        other = xsv.from_functions(ocean(), *[applying(lambda _: np.eye(26))] * 2, norms=NORMS)
        with pytest.raises(xsv.InputError, match="another model"):
            reopened.sv.attach(other)
        reopened = reopened.sv.attach(by_functions())
    for each in (reopened, pickle.loads(pickle.dumps(svs)), svs.copy(deep=True).chunk()):
        assert_close(each.sv.solve(2, 3)["singular_value"], own.sv.solve(2, 3)["singular_value"])


def test_wrong_models_are_refused():
    with pytest.raises(xsv.ModelError, match=r"not the transpose.*differ by 9\.9e-03"):
        by_functions(lambda time: 1.01 * propagator(time).T).sv.solve(1, 2)
    with pytest.raises(
        xsv.ModelError, match=r"adjoint run 1, over a time of 1, returned NaN .* 'heat'"
    ):
        by_functions(lambda time: np.nan * propagator(time)).sv.solve(1, 2)
    with pytest.raises(xsv.ModelError, match="labelled arrays"):
        xsv.from_functions(ocean(), lambda x, t: flat(x), lambda x, t: x).sv.solve(1, 2)
    flow = by_functions()
    for call, message in [
        (lambda: flow.sv.forecast(1), "forecast="),
        (lambda: flow.sv.solve("1h"), "no time_unit"),
        (lambda: flow.sv.solve(-1), "negative"),
        (lambda: flow.assign(ssh=2 * flow["ssh"]).sv.solve(1), "from_functions again"),
        (
            lambda: flow.sv.observe(ocean(), xsv.network(variable="ssh", lat=-8, lon=118, error=1)),
            "masked point",
        ),
        (lambda: xsv.from_matrix(np.ones((2, 3))), "square"),
        (lambda: xsv.from_matrix(np.eye(2) * np.nan), "finite"),
        (lambda: xsv.from_matrix(np.eye(2), state=ocean()), "26 unmasked"),
        (lambda: xsv.from_matrix(np.eye(2), norms={"a": np.ones((2, 2))}), "singular"),
        (lambda: xsv.from_matrix(np.eye(2), norms={"a": {"x": [1, 0]}}), "positive"),
        (lambda: xsv.from_matrix(np.eye(2), norms={"a": {"y": 1}}), "exactly 'x'"),
    ]:
        with pytest.raises(xsv.InputError, match=message):
            call()


def test_axes_of_names(tmp_path):
    state = xr.DataArray(np.zeros(3), {"part": ["x", "y", "z"]}, name="lorenz")
    svs = saved(
        xsv.from_matrix(np.diag([3.0, 2, 1]), state=state).sv.solve(
            1, 1, region={"part": ["y", "z"]}
        ),
        tmp_path,
    )
    assert svs.sv.solve(1, 1)["singular_value"] == pytest.approx(np.exp(3))
    assert svs["singular_value"] == pytest.approx(np.exp(2))
    assert svs.sv.plot().axes[0].get_xlabel() == "part"


def lorenz96(x, time, roll=np.roll):
    def f(x):
        return (roll(x, -1) - roll(x, 2)) * roll(x, 1) - x + 8

    for _ in range(round(time / 0.05)):
        k1 = f(x)
        k2 = f(x + 0.025 * k1)
        k3 = f(x + 0.025 * k2)
        x = x + 0.05 / 6 * (k1 + 2 * k2 + 2 * k3 + f(x + 0.05 * k3))
    return x


def in_jax(arrays, time):
    def step(x, _):
        return lorenz96(x, 0.05, jnp.roll), None

    return {"x": jax.lax.scan(step, arrays["x"], length=round(time / 0.05))[0]}


@pytest.fixture(scope="module")
def lorenz():
    """A state on the attractor, and its Jacobian over 0.5 by complex steps."""
    x = lorenz96(8 + np.sin(np.arange(40.0) ** 2), 5)
    jacobian = np.array([lorenz96(x + 1e-30j * unit, 0.5).imag / 1e-30 for unit in np.eye(40)]).T
    return xr.Dataset({"x": ("site", x)}), jacobian


def test_lorenz_96_in_jax(lorenz):
    state, jacobian = lorenz
    with jax.enable_x64(True):
        flow = xsv.from_jax(state, in_jax, periodic={"site": 40})
    assert not jax.config.read("jax_enable_x64")
    assert_close(
        flow.sv.solve(0.5, 5, solver="lanczos")["singular_value"], svd(jacobian)[:5], 1e-10
    )
    local = pickle.loads(pickle.dumps(flow)).sv.solve(
        0.5, 3, region={"site": slice(38, 2)}, solver="lanczos"
    )
    assert_close(local["singular_value"], svd(jacobian[[38, 39, 0, 1, 2]])[:3], 1e-10)
    assert_close(flow.sv.forecast(0.5)["x"], lorenz96(state["x"].values, 0.5), 1e-12)
    assert flow.sv.check(0.5)["taylor_error"].min() < 1e-6
    assert not jax.config.read("jax_enable_x64")


def test_a_forecast_with_only_reverse_mode():
    rates = np.array([[0.5, 2.0], [0.0, -0.4]])

    def forecast(state, time):
        times = np.array([0.0, time])
        return {"x": odeint(lambda x, _: rates @ x, state["x"], times, rtol=1e-11, atol=1e-11)[-1]}

    with jax.enable_x64(True):
        svs = xsv.from_jax(xr.Dataset({"x": ("i", np.ones(2))}), forecast).sv.solve(1, 2)
    assert_close(svs["singular_value"], svd(scipy.linalg.expm(rates)), 1e-7)


def test_single_precision_is_noticed(lorenz):
    state, jacobian = lorenz
    with pytest.warns(xsv.XsvWarning, match="single precision, so the tolerance is 0.001"):
        svs = xsv.from_jax(state, in_jax).sv.solve(0.5, 5, solver="lanczos")
    assert_close(svs["singular_value"], svd(jacobian)[:5], 1e-5)
    assert svs.attrs["tol"] == 1e-3
    assert svs.sv.perturbations(2).sizes["vector"] == 5


def test_total_energy():
    lat = np.degrees(np.arcsin(np.polynomial.legendre.leggauss(4)[0]))
    one = xr.DataArray(np.ones((3, 4, 2)), {"level": [0.2, 0.5, 0.6], "lat": lat, "lon": [0, 180]})
    state = xr.Dataset(
        {
            "u": 3 * one * np.sin(np.radians(one["lat"])),
            "v": one * (one["level"] == 0.2),
            "temperature": 2 * one,
            "log_surface_pressure": 0.01 * one.isel(level=0, drop=True),
        }
    )
    flow = xsv.from_matrix(np.eye(80), state=state, norms={"energy": xsv.total_energy(state)})
    kinetic, potential = (3 + 0.35) / 2, (1004.675 / 300 * 4 + 287.05 * 300 * 1e-4) / 2
    profile = flow.sv.profile(state).sum()
    assert_close([profile["kinetic"], profile["potential"]], [kinetic, potential])
    assert flow.sv.norm(state).attrs["units"] == "m s-1"


class Bare:
    """The seven members of the protocol, and no base class."""

    variables, norm_names, state = ("x",), ("plain",), np.zeros(2)

    def __init__(self):
        self.from_grid = xsv.Operator(2, 2, np.array, np.array)
        axis = xsv.Axis("site", np.arange(2.0), {"long_name": "site", "units": "1"})
        attrs = {"long_name": "x", "units": "1", "kind": "x"}
        self.fields = {"x": xsv.Field((axis,), self.from_grid, attrs)}

    def norm(self, name):
        return xsv.Norm(self.from_grid, self.from_grid, (self.fields["x"],), "1")

    def propagator(self, time):
        shear = np.array([[1, time], [0, 1]])
        return xsv.Operator(2, 2, lambda x: x @ shear.T, lambda y: y @ shear)


def test_the_core_of_the_protocol_is_enough_and_the_rest_is_declined():
    flow = pickle.loads(pickle.dumps(xsv.from_model(Bare())))
    golden = (1 + 5**0.5) / 2
    assert_close(flow.sv.solve(1, 2)["singular_value"], [golden, 1 / golden])
    with pytest.raises(xsv.InputError, match="no nonlinear forecast"):
        flow.sv.forecast(1)

    class Forecasting(Bare):
        def forecast(self, states, times):
            return np.array([self.propagator(time)(states) for time in times])

    assert_close(xsv.from_model(Forecasting()).sv.check()["taylor_ratio"], np.ones(6))
