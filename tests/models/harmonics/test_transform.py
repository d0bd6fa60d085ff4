"""The compiled spectral transform against sums of SciPy's spherical harmonics."""

import numpy as np
import pytest
import scipy
from helpers import RADIUS, assert_close

from xsv.models.harmonics.compiled.layout import EAST, NORTH, VALUES, WEIGHTED
from xsv.models.harmonics.grid import Grid


@pytest.mark.parametrize("truncation", [2, 3, 5, 8, 11, 16, 21, 23])
def test_every_kind_of_field_and_its_transpose(truncation):
    grid = Grid(truncation)
    m, n, part = grid.entries[:, grid.used, None, None]
    lat = grid.lat[:, None]
    lon = 2 * np.pi * np.arange(grid.shape[1]) / grid.shape[1]
    # Each is (entry, lat, lon). The slopes are by colatitude and by longitude, on a last axis.
    values, slopes = scipy.special.sph_harm_y(n, m, np.pi / 2 - lat, lon, diff_n=1)
    kinds = {
        VALUES: values,
        EAST: slopes[..., 1] / (RADIUS * np.cos(lat)),
        NORTH: -slopes[..., 0] / RADIUS,
        WEIGHTED: values * grid.weights,
    }
    to_unit_mean_square = np.sqrt(4 * np.pi * np.where(m > 0, 2, 1))
    unit_spectra = np.eye(len(grid.used))[grid.used]
    noise = np.random.default_rng(0).standard_normal((2, *grid.shape))

    for kind, harmonics in kinds.items():
        fields = (1j**part * harmonics).real * to_unit_mean_square
        assert_close(grid.synthesis(unit_spectra, kind), fields, 1e-13)
        projections = np.einsum("kyx,byx->bk", fields, noise)
        assert_close(grid.synthesis_adjoint(noise, kind), projections @ unit_spectra, 1e-13)

    round_trip = grid.synthesis_adjoint(grid.synthesis(unit_spectra), WEIGHTED)
    assert_close(round_trip, unit_spectra, 1e-13)


def test_the_grids_are_the_usual_ones():
    assert [Grid(t).shape[1] for t in (21, 31, 42, 63, 85)] == [64, 96, 128, 192, 256]


@pytest.mark.parametrize("fields", [(), (0,), (1,), (13,), (2, 5, 3)])
def test_any_number_of_fields_with_their_means(fields):
    grid = Grid(9, has_mean=True)
    spectra = np.random.default_rng(0).standard_normal((*fields, len(grid.used))) * grid.used
    values = grid.synthesis(spectra)
    assert values.shape == (*fields, *grid.shape)
    means = np.sum(values * grid.weights, axis=(-2, -1))
    np.testing.assert_allclose(means, spectra[..., 0], atol=1e-13)
    np.testing.assert_allclose(grid.synthesis_adjoint(values, WEIGHTED), spectra, atol=1e-13)
