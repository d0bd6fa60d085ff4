"""Comparisons with published values, and their printed form."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from xsv.plot import Drawing


@dataclass(frozen=True)
class Table:
    """Rows of published numbers, and the computed rows of the same names."""

    title: str
    tolerance: float
    rows: Mapping[str, Sequence[float]]  # as published
    computed: Mapping[str, ArrayLike]

    @property
    def holds(self) -> bool:
        """Whether every value is within the tolerance."""
        return all(self._matches(name) for name in self.rows)

    def __str__(self) -> str:
        # The computed values get one more decimal, and line up under the published ones.
        decimals = round(-np.log10(self.tolerance))
        lines = [f"{self.title} (within {self.tolerance:g})"]
        for name, published_row in self.rows.items():
            computed_row = np.ravel(self.computed[name])
            published = "".join(f"{value:8.{decimals}f} " for value in published_row)
            computed = "".join(f"{value:9.{decimals + 1}f}" for value in computed_row)
            lines.append(f"  {name:26}published{published}".rstrip())
            lines.append(f"{'':28}computed {computed}  {_verdict(self._matches(name))}")
        return "\n".join(lines)

    def _matches(self, name: str) -> bool:
        difference = np.asarray(self.computed[name]) - self.rows[name]
        return bool(np.all(np.abs(difference) <= self.tolerance))


@dataclass(frozen=True)
class Finding:
    """A published statement, whether it holds here, and the figures that say so."""

    statement: str
    holds: bool | np.bool_
    evidence: str

    def __str__(self) -> str:
        return f"{_verdict(self.holds):9}{self.statement}\n{'':11}{self.evidence}"


@dataclass(frozen=True)
class Experiment:
    """The result of repeating a paper's experiment on the weather of another day.

    The numbers need not be the paper's, so a finding that does not hold is a result, not a fault.
    """

    title: str
    table: pd.DataFrame
    findings: Sequence[Finding]
    figures: Mapping[str, Callable[[], Drawing]]  # by name, a function that draws each

    def __str__(self) -> str:
        table = self.table.to_string(na_rep="", float_format=lambda value: f"{value:.2f}")
        lines = []
        for finding in self.findings:
            verdict = "holds" if finding.holds else "DOES NOT HOLD"
            lines.append(f"{verdict:15}{finding.statement}")
            lines.append(f"{'':17}{finding.evidence}")
        n_holding = sum(bool(finding.holds) for finding in self.findings)
        summary = f"{n_holding} of {len(self.findings)} findings hold."
        return "\n\n".join([self.title, table, "\n".join(lines), summary])


def beside(computed: ArrayLike, published: ArrayLike) -> str:
    """The computed figures and then the paper's, as the evidence of a finding."""
    computed_text = " ".join(f"{value:.3f}" for value in np.ravel(computed))
    published_text = " ".join(f"{value:.2f}" for value in np.ravel(published))
    return f"here {computed_text}; published {published_text}"


def _verdict(holds: bool | np.bool_) -> str:
    return "ok" if holds else "MISMATCH"
