"""How a Dataset holds on to a model that is code."""

from __future__ import annotations

from typing import Any

from xsv.models.capabilities import FullModel


class Attached(str):
    """An attribute that is a plain word in a file, and carries a live model everywhere else.

    It survives xarray's copies, and travels to dask workers with the Dataset.
    """

    __slots__ = ("model",)
    model: FullModel

    def __new__(cls, model: FullModel) -> Attached:
        self = super().__new__(cls, "not stored")
        self.model = model
        return self

    def __copy__(self) -> Attached:
        return self

    def __deepcopy__(self, _: Any) -> Attached:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        # Plain pickle refuses lambdas, and functions defined in a notebook.
        return _unpickled, (cloudpickle.dumps(self.model),)


def _unpickled(pickled: bytes) -> Attached:
    import cloudpickle

    return Attached(cloudpickle.loads(pickled))
