"""The time step of a model on the sphere."""

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import positive
from xsv.labelled.conventions.times import Time, seconds


def chosen_step(time_step: Time | None, *, safe: float, limit: float) -> float:
    """The step in seconds: the user's own, or by default the safe one.

    The scheme is unstable beyond the `limit` with the winds of the analysis. The `safe` step is
    shorter, and leaves room for the winds to strengthen.
    """
    if time_step is None:
        return safe
    step = positive(seconds(time_step, "time_step"), "time_step")
    if step > limit:
        raise InputError(
            f"time_step={time_step!r} is unstable for these winds; the limit is {limit:.0f} s, and "
            f"{safe:g} s is safe"
        )
    return step
