"""A method that is given the wrong kind of Dataset says what it was given."""

import pytest
import xarray as xr

import xsv


def test_a_method_of_vectors_says_what_it_was_given(small_eady):
    wrong_arguments = {
        "a flow": small_eady,
        "an error covariance": small_eady.sv.background_error(),
        "an observation network": xsv.network(x=[0], z=[1], variable="v", error=1),
        "a Dataset that xsv did not make": xr.Dataset(),
        "an object of type DataArray": small_eady["psi"],
    }
    for words, argument in wrong_arguments.items():
        with pytest.raises(xsv.InputError, match=f"singular vectors, and was given {words};"):
            xsv.unfold(argument)


def test_a_method_of_covariances_says_what_it_was_given(small_eady):
    with pytest.raises(xsv.InputError, match="needs a covariance, and was given a flow;"):
        small_eady.sv.sample(2)
    with pytest.raises(xsv.InputError, match="covariance, and was given a set of vectors;"):
        small_eady.sv.solve("12h", 1).sv.sample(2)
