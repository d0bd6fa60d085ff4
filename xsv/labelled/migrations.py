"""What a Dataset of an earlier format version means in today's."""

from typing import Any

import numpy as np

from xsv.models.capabilities import OBSERVED
from xsv.models.sphere.column import Column
from xsv.models.sphere.model import Sphere


def upgraded_settings(name: str, settings: dict[str, Any], version: int) -> dict[str, Any]:
    """The settings under which a model has the physics that it was stored with."""
    if version > 1 or name != Sphere.name:
        return settings
    then, now = (Column(settings["levels"], follows) for follows in (True, False))
    if then.bounds != now.bounds or not np.array_equal(then.buoyancy, now.buoyancy):
        settings = settings | {"column": "follows_levels"}
    return settings | {OBSERVED: "temperature_on_levels"}
