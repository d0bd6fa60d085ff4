"""A model's default background errors."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from xsv.errors import InputError
from xsv.linalg.operators import Operator

USUAL_SCALES = {"length": 500.0, "depth": 3.0}
"""The horizontal and vertical distances in km over which errors are correlated."""


@dataclass(frozen=True, eq=False)
class Errors:
    """Background errors that have the same statistics everywhere, if the model offers them."""

    make_root: Callable[..., Operator | None] | None = None
    """The model's function behind `root`, which takes the scales as arguments."""

    scales: Mapping[str, float] = field(default_factory=USUAL_SCALES.copy)
    """The default `length` and `depth`, and any `<part>_<scale>` of unbalanced parts."""

    @property
    def are_offered(self) -> bool:
        return self.make_root is not None

    def root(self, length: float, depth: float, **unbalanced: float) -> Operator:
        """The square root of a covariance that has these scales, and wind errors of size one."""
        root = self.make_root(length, depth, **unbalanced) if self.make_root else None
        if root is None:
            raise InputError("this model has no homogeneous errors; give a norm or an ensemble")
        return root
