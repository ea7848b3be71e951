"""Charts as plain data. `figures` draws them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

# Okabe and Ito's colours, which colour-blind readers can tell apart, and four more.
PALETTE = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"),
    *("#6a3d9a", "#8c6d31", "#a3b31a", "#332288"),
)
SHADES = ("#ffffff", "#a6dba8", "#2b9fc0", "#1f4e9e", "#0b1445")
GREY = "#7b8794"


@dataclass(frozen=True)
class Scale:
    """Positions along one side of a chart: numbers, or dates as `datetime64`."""

    label: str
    values: NDArray[np.generic]


@dataclass(frozen=True)
class Lines:
    """Curves over `x`. With `steps`, `x` holds edges and each value holds between two of them."""

    title: str
    x: Scale
    y_label: str
    curves: Mapping[str, Floats]
    steps: bool = False
    colours: Mapping[str, str] = field(default_factory=dict)

    @property
    def legend(self) -> dict[str, str]:
        """The colour of each curve."""
        return {
            name: self.colours.get(name, colour) for name, colour in colours_for(list(self.curves)).items()
        }


@dataclass(frozen=True)
class Bars:
    """One value for each level."""

    title: str
    x_label: str
    values: Mapping[str, float]


@dataclass(frozen=True)
class HeatMap:
    """Non-negative `values[i, j]` at the point `x[i]` and between the edges `y[j]` and `y[j + 1]`."""

    title: str
    x: Scale
    y: Scale
    values: Floats
    label: str


Chart = Lines | Bars | HeatMap


def colours_for(names: Sequence[str]) -> dict[str, str]:
    return {name: PALETTE[index % len(PALETTE)] for index, name in enumerate(names)}
