"""The kinds of optimal perturbation, which share one form of Dataset."""

from typing import NamedTuple

SINGULAR, FORCING, STOCHASTIC, NONLINEAR = "singular", "forcing", "stochastic", "nonlinear"

FORCING_TIME = "forcing_time"
"""The coordinate that marks fields as a tendency, summed over that time."""


class KindInWords(NamedTuple):
    """Words for a kind: `why` says what keeps it from the methods of singular vectors."""

    title: str
    short: str
    value: str
    initial: str
    evolved: str
    why: str


KINDS = {
    SINGULAR: KindInWords("Singular vectors", "SV", "singular value", "initial", "evolved", ""),
    FORCING: KindInWords(
        "Forcing vectors",
        "Forcing vector",
        "response to a constant forcing",
        "forcing over the whole time of",
        "response of",
        "they are errors of the model's tendency, and not of the initial state",
    ),
    STOCHASTIC: KindInWords(
        "Stochastic optimals",
        "Stochastic optimal",
        "standard deviation of the response to noise",
        "noise pattern of",
        "evolved",
        "they are patterns of noise that acts throughout the forecast, and not initial errors",
    ),
    NONLINEAR: KindInWords(
        "Nonlinear optimals",
        "Nonlinear optimal",
        "nonlinear amplification",
        "initial",
        "evolved",
        "they are not orthogonal, and their growth neither adds nor scales",
    ),
}
