"""Splitting a space into sectors that an operator does not mix.

A symmetry makes an operator block diagonal. If it also pairs the elements of a block as the real
and imaginary parts of complex numbers, the block is a complex matrix of half the size, and each
of its singular values stands for two equal ones of the real operator.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xsv.linalg.operators import Array, Operator


@dataclass(frozen=True, eq=False)
class Sector:
    """Where one block's real parts, and its imaginary parts if it has any, lie in a vector."""

    label: int
    real: Array
    imag: Array | None = None

    @property
    def multiplicity(self) -> int:
        """How many real directions one vector of the sector stands for."""
        return 1 if self.imag is None else 2

    def take(self, block: Array) -> Array:
        """The sector's part of each vector."""
        part = block[..., self.real]
        return part if self.imag is None else part + 1j * block[..., self.imag]

    def put(self, part: Array, block: Array) -> Array:
        """Write `part` into its place in `block`, and return the block."""
        block[..., self.real] = part.real
        if self.imag is not None:
            block[..., self.imag] = part.imag
        return block


@dataclass(frozen=True, eq=False)
class Partition:
    """The sectors of a space of `size` real numbers."""

    size: int
    sectors: tuple[Sector, ...]

    @classmethod
    def whole(cls, size: int) -> Partition:
        """A space without symmetry: one real sector."""
        return cls(size, (Sector(0, np.arange(size)),))

    def restricted(self, keep: Array) -> Partition:
        """The same sectors with only the elements where `keep` is true."""
        return Partition(
            self.size,
            tuple(
                Sector(
                    s.label,
                    s.real[keep[s.real]],
                    s.imag if s.imag is None else s.imag[keep[s.real]],
                )
                for s in self.sectors
            ),
        )

    def split(self, block: Array) -> list[Array]:
        """Each sector's part of the vectors."""
        return [sector.take(block) for sector in self.sectors]

    def join(self, parts: Sequence[Array]) -> Array:
        """Real vectors whose row i sums row i of every part; parts may differ in length."""
        block = np.zeros((max(map(len, parts)), self.size))
        for sector, part in zip(self.sectors, parts, strict=True):
            sector.put(part, block[: len(part)])
        return block

    def embed(self, index: int, part: Array) -> Array:
        """Real vectors that are zero outside one sector."""
        return self.sectors[index].put(part, np.zeros((*part.shape[:-1], self.size)))

    def turn(self, block: Array) -> Array:
        """Multiply by i: the other real direction of each complex vector."""
        return self.join([1j * part for part in self.split(block)])

    def units(self, *, weighted: bool = False) -> Array:
        """The fewest vectors that hold a basis of every sector.

        If `weighted`, a square summed over them counts every real direction, as a trace does.
        """
        return self.join(
            [np.eye(len(s.real)) * np.sqrt(s.multiplicity if weighted else 1) for s in self.sectors]
        )

    def matrices(self, operator: Operator) -> list[Array]:
        """The blocks of an operator that keeps to the sectors, all probed at once."""
        return [part[: part.shape[1]].T for part in self.split(operator(self.units()))]
