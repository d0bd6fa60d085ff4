"""The errors and the warning that xsv raises."""

import inspect
import sys
import warnings
from pathlib import Path


class XsvError(Exception):
    """Base of every error that xsv raises on purpose."""


class InputError(XsvError, ValueError):
    """An argument, Dataset or file cannot be used as given."""


class ConvergenceError(XsvError, RuntimeError):
    """The solver did not reach the tolerance."""


class ModelError(XsvError, RuntimeError):
    """An integration blew up, or a model failed its checks."""


class SweepError(XsvError, RuntimeError):
    """Some points of a sweep failed."""


class XsvWarning(UserWarning):
    """Something was left out to get the result, or it is not to be believed as it stands."""


def warn(message: str) -> None:
    """Issue an `XsvWarning` that points at the first caller outside this package."""
    package = Path(__file__).parent
    frame = inspect.currentframe()
    stacklevel = 1
    while frame and Path(frame.f_code.co_filename).is_relative_to(package):
        frame = frame.f_back
        stacklevel += 1

    # On a dask worker, `distributed.warn` passes the warning on to the client as well. Elsewhere it
    # only calls `warnings.warn`. If `distributed` has not been imported, this is no worker.
    distributed_warn = getattr(sys.modules.get("distributed"), "warn", None)
    if distributed_warn is None:
        warnings.warn(message, XsvWarning, stacklevel=stacklevel)
    else:
        distributed_warn(message, XsvWarning, stacklevel=stacklevel + 1)  # one more for its frame
