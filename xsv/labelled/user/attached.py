"""How a Dataset holds on to a model whose dynamics are a user's code."""

from __future__ import annotations

from typing import Any

from xsv.models.capabilities import FullModel


class Attached(str):
    """The value of an attribute that carries a live model.

    It is a string, so that `to_netcdf` accepts it and writes the words "not stored". The model
    survives xarray's copies, and travels to dask workers with the Dataset.
    """

    __slots__ = ("model",)
    model: FullModel

    def __new__(cls, model: FullModel) -> Attached:
        self = super().__new__(cls, "not stored")
        self.model = model
        return self

    # xarray copies attributes freely. All the copies share the model, and so the model's caches.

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
