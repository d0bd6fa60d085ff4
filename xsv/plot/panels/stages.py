"""The stages that one vector passes through as it grows."""

from typing import Any, NamedTuple

import xarray as xr

from xsv.labelled.conventions.times import Clock
from xsv.labelled.flow.states import read_states
from xsv.labelled.optimals.vector_set import VectorSet
from xsv.linalg.operators import Array
from xsv.methods.vectors.structure import evolution


class Stage(NamedTuple):
    """A vector after a lead time, which is in the model's units."""

    lead: float
    state: Array
    norm: float

    @property
    def norm_words(self) -> str:
        return f"norm {self.norm:.3g}"


def stages_of(svs: xr.Dataset, vectors: VectorSet, row: int, times: Any) -> list[Stage]:
    """Evolve the vector in one row of a set. The vectors are those of `svs`, already read."""
    single = svs.isel(sv=[row]) if "sv" in svs.dims else svs
    evolved = evolution(single, times).isel(sv=0)
    leads = Clock(vectors.model).stored(evolved["lead_time"]).tolist()
    states = read_states(vectors.model, evolved, "the evolved vector").block
    return list(map(Stage, leads, states, evolved["amplitude"].values))
