"""The kinds of optimal perturbation, which share one form of Dataset."""

from typing import NamedTuple

SINGULAR = "singular"
FORCING = "forcing"
STOCHASTIC = "stochastic"
NONLINEAR = "nonlinear"

FORCING_TIME = "forcing_time"
"""The coordinate that marks fields as a tendency, summed over that time."""


class KindInWords(NamedTuple):
    """The words that titles, attributes and messages use for one kind of optimal perturbation."""

    title: str
    """The title of a whole set."""

    short: str
    """What one vector is called in a figure, before its number."""

    value: str
    """What the variable `singular_value` means."""

    initial: str
    """The words before a field's name in the long name of an initial vector."""

    evolved: str
    """The words before a field's name in the long name of an evolved vector."""

    why: str
    """Why a method that needs singular vectors refuses this kind."""


KINDS = {
    SINGULAR: KindInWords(
        title="Singular vectors",
        short="SV",
        value="singular value",
        initial="initial",
        evolved="evolved",
        why="",
    ),
    FORCING: KindInWords(
        title="Forcing vectors",
        short="Forcing vector",
        value="response to a constant forcing",
        initial="forcing over the whole time of",
        evolved="response of",
        why="they are errors of the model's tendency, and not of the initial state",
    ),
    STOCHASTIC: KindInWords(
        title="Stochastic optimals",
        short="Stochastic optimal",
        value="standard deviation of the response to noise",
        initial="noise pattern of",
        evolved="evolved",
        why="they are patterns of noise that acts throughout the forecast, and not initial errors",
    ),
    NONLINEAR: KindInWords(
        title="Nonlinear optimals",
        short="Nonlinear optimal",
        value="nonlinear amplification",
        initial="initial",
        evolved="evolved",
        why="they are not orthogonal, and their growth neither adds nor scales",
    ),
}
