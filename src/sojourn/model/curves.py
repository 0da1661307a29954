"""Parameters that are functions: of time, or of age."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.errors import InputError

Array = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Curve:
    """A piecewise linear function that is continuous from the right.

    Piece k lies between knots k - 1 and k, so the first and the last reach to infinity; those two are flat.
    `levels` holds each piece's value at its left knot. It and `slopes` have one row, or one for each group.
    """

    knots: Array
    levels: Array
    slopes: Array

    @staticmethod
    def through(knots: Array, values: Array, linear: bool, before: float | None = None) -> "Curve":
        first = values[:, :1] if before is None else np.full((len(values), 1), before)
        levels = np.hstack([first, values])
        slopes = np.zeros_like(levels)
        if linear:
            slopes[:, 1:-1] = np.diff(values) / np.diff(knots)
        return Curve(knots, levels, slopes)

    def then(self, end: float, value: float) -> "Curve":
        """The curve with a constant value from `end` on, which is no earlier than its last knot."""
        kept = int(np.searchsorted(self.knots, end))
        column = np.ones((len(self.levels), 1))
        return Curve(
            np.append(self.knots[:kept], end),
            np.hstack([self.levels[:, : kept + 1], value * column]),
            np.hstack([self.slopes[:, : kept + 1], 0 * column]),
        )

    def of_group(self, group: int) -> "Curve":
        if len(self.levels) == 1:
            return self
        return Curve(self.knots, self.levels[group : group + 1], self.slopes[group : group + 1])

    def piece(self, x: Any) -> tuple[Array, Array, Array]:
        """The left knot, level and slope of the piece that holds x."""
        index = np.searchsorted(self.knots, x, side="right")
        return self.knots[np.maximum(index - 1, 0)], self.levels[:, index], self.slopes[:, index]

    def __call__(self, x: Any) -> Array:
        """Values at the points x: shaped like x for one row, else with the groups in front."""
        origin, level, slope = self.piece(np.atleast_1d(x))
        values: Array = level + slope * (x - origin)
        return values[0] if len(values) == 1 else values

    @cached_property
    def _content(self) -> tuple[bytes, ...]:
        return self.knots.tobytes(), self.levels.tobytes(), self.slopes.tobytes()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Curve) and self._content == other._content

    def __hash__(self) -> int:
        return hash(self._content)


@dataclass(frozen=True, eq=False)
class Series:
    """A parameter that changes with time. `known` is the span that its data cover, if a run should not leave it."""

    curve: Curve
    known: tuple[float, float] = (-np.inf, np.inf)


@dataclass(frozen=True, eq=False)
class Bins:
    """A table by age: `values[:, k]` belongs to the ages from `edges[k]` to `edges[k + 1]`.

    With as many edges as values, each value belongs to one exact age.
    """

    edges: Array
    values: Array
    linear: bool
    before: float | None = None
    after: float | None = None

    @cached_property
    def curve(self) -> Curve:
        """The table as a function of age. A line goes through the middle of each bin, so that nothing shifts."""
        knots, values = self.edges[: self.values.shape[1]], self.values
        if self.linear and len(knots) < len(self.edges):
            knots = np.append(self.edges[0], (self.edges[:-1] + self.edges[1:]) / 2)
            values = np.hstack([values[:, :1], values])
        curve = Curve.through(knots, values, self.linear, self.before)
        return curve if self.after is None else curve.then(self.edges[-1], self.after)

    def density(self, group: int) -> Curve:
        """The table as probabilities, each spread evenly over its bin."""
        edges, values = self.edges, self.values[min(group, len(self.values) - 1)]
        if len(edges) == len(values):
            raise InputError("a waiting time needs bins, not exact ages. Give 'edges', or bins = \"centred\".")
        if edges[0] < 0:
            # A bin that reaches below zero shrinks about its middle, so that the mean stays where it is.
            top = max(edges[0] + edges[1], 1e-9 * (edges[1] - edges[0]))
            gap = int(top < edges[1])
            edges, values = np.concatenate([[0, top], edges[2 - gap :]]), np.insert(values, [1] * gap, 0.0)
        heights = (values / np.diff(edges))[None]
        return Curve.through(edges[:-1], heights, linear=False, before=0.0).then(edges[-1], 0.0)


Value = float | Array | Series | Bins
