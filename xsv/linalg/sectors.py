"""Splitting a space into sectors that an operator does not mix.

A symmetry makes an operator block diagonal. On a zonally uniform flow, for example, each zonal
wavenumber evolves alone, and so is a *sector*. The sectors of a space together are a *partition*.

A symmetry may also pair the elements of a sector as the real and imaginary parts of complex
numbers, as it pairs the cosine and the sine of a wave. The operator is then a complex matrix of
half the size there, and each of its singular values stands for two equal ones of the real operator.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xsv.linalg.operators import Array, Operator


@dataclass(frozen=True, eq=False)
class Sector:
    """Where one sector lies in a vector of real numbers.

    Attributes
    ----------
    label
        The number by which the model knows the sector, such as its zonal wavenumber.
    real, imag
        The indices of the real parts, and of the imaginary parts if the sector is complex.
    """

    label: int
    real: Array
    imag: Array | None = None

    @property
    def multiplicity(self) -> int:
        """How many real directions one vector of the sector stands for."""
        return 1 if self.imag is None else 2

    def take(self, block: Array) -> Array:
        """The sector's part of each vector."""
        if self.imag is None:
            return block[..., self.real]
        return block[..., self.real] + 1j * block[..., self.imag]

    def put(self, part: Array, block: Array) -> Array:
        """Write `part` into its place in `block`, and return the block."""
        block[..., self.real] = part.real
        if self.imag is not None:
            block[..., self.imag] = part.imag
        return block

    def restricted(self, keep: Array) -> Sector:
        """The sector with only the elements where a mask over the whole vector is true."""
        is_kept = keep[self.real]  # an imaginary part goes with its real part
        if self.imag is None:
            return Sector(self.label, self.real[is_kept])
        return Sector(self.label, self.real[is_kept], self.imag[is_kept])


@dataclass(frozen=True, eq=False)
class Partition:
    """The sectors of a space of `size` real numbers."""

    size: int
    sectors: tuple[Sector, ...]

    @classmethod
    def whole(cls, size: int) -> Partition:
        """A space without symmetry: one real sector."""
        return cls(size, (Sector(label=0, real=np.arange(size)),))

    def restricted(self, keep: Array) -> Partition:
        """The same sectors with only the elements where a mask is true."""
        return Partition(self.size, tuple(sector.restricted(keep) for sector in self.sectors))

    def split(self, block: Array) -> list[Array]:
        """Each sector's part of the vectors."""
        return [sector.take(block) for sector in self.sectors]

    def join(self, parts: Sequence[Array]) -> Array:
        """The inverse of `split`. A part with fewer rows than the others is padded with zeros."""
        row_count = max(len(part) for part in parts)
        block = np.zeros((row_count, self.size))
        for sector, part in zip(self.sectors, parts, strict=True):
            sector.put(part, block[: len(part)])
        return block

    def embed(self, index: int, part: Array) -> Array:
        """Real vectors that are zero outside one sector."""
        zeros = np.zeros((*part.shape[:-1], self.size))
        return self.sectors[index].put(part, zeros)

    def turn(self, block: Array) -> Array:
        """Multiply by i: the other real direction of each complex vector."""
        return self.join([1j * part for part in self.split(block)])

    def units(self, *, weighted: bool = False) -> Array:
        """The fewest vectors that hold a basis of every sector: row i has each sector's i-th.

        With `weighted`, the vectors of a complex sector are √2 long. A sum of squares over the rows
        then counts both real directions of each vector, as a trace does.
        """
        bases = []
        for sector in self.sectors:
            basis = np.eye(len(sector.real))
            if weighted:
                basis *= np.sqrt(sector.multiplicity)
            bases.append(basis)
        return self.join(bases)

    def matrices(self, operator: Operator) -> list[Array]:
        """The matrix in each sector of an operator that does not mix the sectors."""
        matrices = []
        for images in self.split(operator(self.units())):
            sector_size = images.shape[1]  # the rows beyond this probed only larger sectors
            matrices.append(images[:sector_size].T)
        return matrices
