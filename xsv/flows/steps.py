"""The time step of a model on the sphere."""

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import positive
from xsv.labelled.conventions.times import Time, seconds


def chosen_step(wanted: Time | None, safe: float, limit: float) -> float:
    """The step in seconds that a user gives, if it is within the limit, or else the safe one."""
    if wanted is None:
        return safe
    if (step := positive(seconds(wanted, "time_step"), "time_step")) > limit:
        raise InputError(
            f"time_step={wanted!r} is unstable for these winds; the limit is {limit:.0f} s, and "
            f"{safe:g} s is safe"
        )
    return step
