"""The kinds of optimal perturbation, and the words for each.

Every kind is stored like singular vectors: with initial fields, evolved fields, and a variable
`singular_value`. Only the meaning of those differs.

To `labelled/kinds.py`, which tells kinds of Dataset apart, all of these are one kind: a set of
vectors.
"""

from typing import NamedTuple

SINGULAR = "singular"
FORCING = "forcing"
STOCHASTIC = "stochastic"
NONLINEAR = "nonlinear"

FORCING_TIME = "forcing_time"
"""The name of a coordinate that marks fields as a forcing. Such fields are a constant tendency
multiplied by a time, so that they have the units of a state. The coordinate holds that time."""


class KindInWords(NamedTuple):
    """The words that titles, attributes and messages use for one kind of optimal perturbation."""

    title: str
    """The title of a whole set."""

    short: str
    """What one vector is called in a figure, before its number."""

    value: str
    """What the variable `singular_value` means."""

    initial: str
    """The words before a field's name in the `long_name` of an initial vector."""

    evolved: str
    """The words before a field's name in the `long_name` of an evolved vector."""

    why_refused: str
    """Why a method that needs singular vectors refuses this kind."""


KINDS = {
    SINGULAR: KindInWords(
        title="Singular vectors",
        short="SV",
        value="singular value",
        initial="initial",
        evolved="evolved",
        why_refused="",
    ),
    FORCING: KindInWords(
        title="Forcing vectors",
        short="Forcing vector",
        value="response to a constant forcing",
        initial="forcing over the whole time of",
        evolved="response of",
        why_refused="they are errors of the model's tendency, and not of the initial state",
    ),
    STOCHASTIC: KindInWords(
        title="Stochastic optimals",
        short="Stochastic optimal",
        value="standard deviation of the response to noise",
        initial="noise pattern of",
        evolved="evolved",
        why_refused=(
            "they are patterns of noise that acts throughout the forecast, and not initial errors"
        ),
    ),
    NONLINEAR: KindInWords(
        title="Nonlinear optimals",
        short="Nonlinear optimal",
        value="nonlinear amplification",
        initial="initial",
        evolved="evolved",
        why_refused="they are not orthogonal, and their growth neither adds nor scales",
    ),
}
