"""Whether a model has humidity, and the model without it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

_Model = TypeVar("_Model", covariant=True)


@dataclass(frozen=True, eq=False)
class Moisture(Generic[_Model]):
    """The state of a moist model is the state of its dry form, followed by the humidity."""

    model: _Model

    make_dry: Callable[[], _Model] | None = None
    """The function by which a moist model builds its dry form."""

    @property
    def is_present(self) -> bool:
        return self.make_dry is not None

    def dry_model(self) -> _Model:
        """The model without humidity, about its part of the basic state. A dry model is its own."""
        if self.make_dry is None:
            return self.model
        return self.make_dry()
