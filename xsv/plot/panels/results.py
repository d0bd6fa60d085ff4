"""Checking that a figure was given the kind of result that it draws."""

from typing import Any

import xarray as xr

from xsv.errors import InputError
from xsv.labelled.kinds import Kind, is_vector_set, kind_of
from xsv.labelled.optimals.vector_set import VectorSet
from xsv.labelled.optimals.vectors import read_vectors


def require_kind(result: Any, kinds: tuple[Kind, ...], needs: str) -> None:
    """Refuse a result that is of none of some kinds. The message starts with what is needed."""
    if not isinstance(result, xr.Dataset) or kind_of(result) not in kinds:
        raise _wrong_kind(result, needs)


def vectors_to_draw(svs: Any, *, any_kind: bool = True) -> VectorSet:
    """The vectors of a result. Without `any_kind` they must be singular vectors proper."""
    if not is_vector_set(svs):
        needs = "this needs a Dataset of singular vectors; make one with ds.sv.solve(...)"
        raise _wrong_kind(svs, needs)
    return read_vectors(svs, any_kind=any_kind)


def _wrong_kind(result: Any, needs: str) -> InputError:
    if isinstance(result, xr.Dataset):
        return InputError(f"{needs}; it was given {kind_of(result).value}")
    return InputError(f"{needs}; it was given a {type(result).__name__}")
