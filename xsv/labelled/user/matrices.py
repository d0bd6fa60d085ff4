"""Reading a user's matrices, which may be dense or sparse, and real or complex."""

from typing import Any

import numpy as np
import scipy
import xarray as xr

from xsv.errors import InputError

_TIMES_I = np.array([[0.0, -1.0], [1.0, 0.0]])
"""What multiplying by i does to a real and an imaginary part."""


def read_matrix(entries: Any, what: str, size: int | None = None) -> Any:
    """A square matrix in double precision: a NumPy array, or a sparse array in CSR form."""
    if isinstance(entries, xr.DataArray) and entries.ndim == 2:
        row_labels, column_labels = (entries[dim].values.tolist() for dim in entries.dims)
        if row_labels != column_labels and set(row_labels) == set(column_labels):
            raise InputError(f"the rows and columns of {what} are labelled in different orders")

    is_sparse: bool = scipy.sparse.issparse(entries)
    if is_sparse:
        entries = scipy.sparse.csr_array(entries)
        values = entries.data
    else:
        entries = np.array(entries)
        values = entries
    if values.dtype.kind not in "iufc" or not np.isfinite(values).all():
        raise InputError(f"{what} must hold finite numbers")

    if size is not None and entries.shape != (size, size):
        raise InputError(
            f"{what} must be {size} x {size}, the state's size without masked points; its shape "
            f"is {entries.shape}"
        )
    if entries.ndim != 2 or entries.shape[0] != entries.shape[1]:
        raise InputError(f"{what} must be square; its shape is {entries.shape}")
    return entries.astype(complex if values.dtype.kind == "c" else float)


def as_real_matrix(entries: Any) -> Any:
    """A complex matrix as the real one that acts on real and imaginary parts, taken in turn."""
    if isinstance(entries, np.ndarray):
        return np.kron(entries.real, np.eye(2)) + np.kron(entries.imag, _TIMES_I)
    real = scipy.sparse.kron(entries.real, np.eye(2)) + scipy.sparse.kron(entries.imag, _TIMES_I)
    return scipy.sparse.csr_array(real)
