"""Charts as plain data. `figures` draws them."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from epizoo.aliases import Floats

# Okabe and Ito's colours, which colour-blind readers can tell apart, and four more.
PALETTE = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"),
    *("#6a3d9a", "#8c6d31", "#a3b31a", "#332288"),
)
SHADES = ("#ffffff", "#a6dba8", "#2b9fc0", "#1f4e9e", "#0b1445")
GREY, DATA = "#7b8794", "#1f2933"


@dataclass(frozen=True)
class Scale:
    """Positions along one side of a chart: numbers, or dates as `datetime64`."""

    label: str
    values: NDArray[np.generic]


@dataclass(frozen=True)
class Lines:
    """Curves over `x`. With `steps`, `x` holds edges and each value holds between two of them.

    Those named in `dashed` are drawn so, and those in `dots` as points. `band` shades from its first values
    to its second, and `bands` do so in the colours of the curves that they name. `traces` are thin lines
    behind the curves, and `marks` are labelled positions on `x`.
    """

    title: str
    x: Scale
    y_label: str
    curves: Mapping[str, Floats]
    steps: bool = False
    colours: Mapping[str, str] = field(default_factory=dict)
    dashed: Collection[str] = ()
    dots: Collection[str] = ()
    band: tuple[Floats, Floats] | None = None
    marks: Sequence[tuple[str, float]] = ()
    bands: Mapping[str, tuple[Floats, Floats]] = field(default_factory=dict)
    traces: Sequence[Floats] = ()
    # The top of the chart, if it should not follow the curves.
    top: float | None = None

    @property
    def legend(self) -> dict[str, str]:
        """The colour of each curve."""
        return {
            name: self.colours.get(name, colour) for name, colour in colours_for(list(self.curves)).items()
        }


@dataclass(frozen=True)
class Bars:
    """One value for each level, of either sign, and perhaps an interval about it."""

    title: str
    x_label: str
    values: Mapping[str, float]
    intervals: Mapping[str, tuple[float, float]] = field(default_factory=dict)


@dataclass(frozen=True)
class HeatMap:
    """Non-negative `values[i, j]` at the point `x[i]` and between the edges `y[j]` and `y[j + 1]`."""

    title: str
    x: Scale
    y: Scale
    values: Floats
    label: str


@dataclass(frozen=True)
class Tiles:
    """`values[i, j]` at the points `x[i]` and `y[j]`. With a `legend`, each numbers one of its entries."""

    title: str
    x: Scale
    y: Scale
    values: Floats
    legend: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Dots:
    """A map with a dot at each row of `positions`, shaded by its value from 0 to `top`."""

    title: str
    positions: Floats
    values: Floats
    label: str
    top: float


@dataclass(frozen=True)
class Cloud:
    """A dot at each pair of values, with the colour of its group."""

    title: str
    x: Scale
    y: Scale
    groups: NDArray[np.integer]


Chart = Lines | Bars | HeatMap | Tiles | Dots | Cloud


def colours_for(names: Sequence[str]) -> dict[str, str]:
    return {name: PALETTE[index % len(PALETTE)] for index, name in enumerate(names)}
