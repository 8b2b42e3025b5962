"""Partitions of the directions that the groups of a support can point in.

A group of m > 1 columns has m - 1 spherical angles. A group of one has a sign, which is coded
as the sign of the sine of one angle. A cell is a box in all the angles together.
"""

from dataclasses import dataclass

import numpy as np

from gsvb._inputs.groups import Grouping
from gsvb._numerics.types import FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Cells:
    """Boxes of angles, one per row."""

    blocks: Grouping
    centres: FloatArray
    half_widths: FloatArray

    @classmethod
    def whole(cls, blocks: Grouping) -> "Cells":
        """The one cell that holds b or -b, for every b."""
        counts = np.maximum(blocks.sizes - 1, 1)
        half_widths = np.full((1, counts.sum()), np.pi / 2)
        # A group's last angle goes full circle, except in the first group, by symmetry.
        half_widths[0, np.cumsum(counts)[1:] - 1] = np.pi
        return cls(blocks, half_widths.copy(), half_widths)

    def __len__(self) -> int:
        return len(self.centres)

    def __getitem__(self, rows: slice | IntArray) -> "Cells":
        return Cells(self.blocks, self.centres[rows], self.half_widths[rows])

    def split(self, rows: IntArray, angles: IntArray) -> "Cells":
        """Halve each listed cell in its listed angle. Upper halves follow the existing cells."""
        if angles.shape != rows.shape or np.any(np.diff(rows, prepend=-1) <= 0):
            raise ValueError("The cells to split must be in increasing order, with one angle each.")
        centres = np.vstack([self.centres, self.centres[rows]])
        half_widths = np.vstack([self.half_widths, self.half_widths[rows]])
        for half, sign in ((rows, -1), (len(self) + np.arange(len(rows)), 1)):
            half_widths[half, angles] /= 2
            centres[half, angles] += sign * half_widths[half, angles]
        return Cells(self.blocks, centres, half_widths)

    def axes(self) -> FloatArray:
        """The unit vector at the centre of each group's box."""
        parts = []
        for size, angles in zip(self.blocks.sizes, self._by_group(self.centres), strict=True):
            if size == 1:
                parts.append(np.where(angles <= np.pi, 1.0, -1.0))
                continue
            ones = np.ones((len(self), 1))
            sines = np.hstack([ones, np.cumprod(np.sin(angles), axis=1)])
            parts.append(sines * np.hstack([np.cos(angles), ones]))
        return np.hstack(parts)

    def spans(self) -> FloatArray:
        """The furthest that each angle alone can move a unit vector from the centre."""
        parts = []
        for size, centres, half_widths in zip(
            self.blocks.sizes,
            self._by_group(self.centres),
            self._by_group(self.half_widths),
            strict=True,
        ):
            if size == 1:
                parts.append(np.where(half_widths > np.pi / 2, np.pi, 0.0))
                continue
            # On the sphere, an angle's step is scaled by the sines of the angles before it.
            sines = np.sin(np.clip(np.pi / 2, centres - half_widths, centres + half_widths))
            scales = np.hstack([np.ones((len(self), 1)), np.cumprod(sines[:, :-1], axis=1)])
            parts.append(half_widths * scales)
        return np.hstack(parts)

    def radii(self) -> FloatArray:
        """For each group, an angle about its axis that takes in the whole box."""
        return np.column_stack(
            [np.linalg.norm(spans, axis=1) for spans in self._by_group(self.spans())]
        )

    def _by_group(self, angles: FloatArray) -> list[FloatArray]:
        return np.hsplit(angles, np.cumsum(np.maximum(self.blocks.sizes - 1, 1))[:-1])
