"""Maps over time: which ones tell the story of a model with space, and their pictures."""

from __future__ import annotations

import io
import math
from base64 import b64encode
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from epizoo.aliases import Floats
from epizoo.model.definition import Definition
from epizoo.model.infection import infection_of
from epizoo.report.charts import SHADES, Chart, HeatMap, Lines, Scale
from epizoo.report.model import moment
from epizoo.report.run_charts import is_new_case, time_scale
from epizoo.report.tables import number

if TYPE_CHECKING:
    from epizoo.engine.solution import Detail, Solution

_MOST_FRAMES = 49
_MOST_PIXELS = 240


@dataclass(frozen=True)
class Layer:
    """`values[frame, y, x]`, from south to north, and NaN outside the domain."""

    title: str
    label: str
    values: Floats

    @property
    def top(self) -> float:
        return float(np.nanmax(self.values)) or 1.0

    @property
    def ticks(self) -> list[str]:
        """The values at the start, middle and end of the colour scale, which goes by the square root."""
        return [number(share * self.top, 3) for share in (0, 0.25, 1)]

    def pictures(self) -> list[str]:
        """Each frame as the address of a PNG image, with north up."""
        from matplotlib import colors, image

        shades = colors.LinearSegmentedColormap.from_list("epizoo", SHADES).with_extremes(bad="#c3cad2")
        addresses = []
        for frame in _reduced(self.values):
            file = io.BytesIO()
            image.imsave(file, np.sqrt(frame / self.top), 0, 1, shades, "png", "lower")
            addresses.append(f"data:image/png;base64,{b64encode(file.getvalue()).decode()}")
        return addresses


@dataclass(frozen=True)
class Maps:
    """Layers that share a time slider. `x` and `y` are the edges of the cells."""

    layers: Sequence[Layer]
    moments: Sequence[str]
    x: Floats
    y: Floats

    def __bool__(self) -> bool:
        return bool(self.layers)

    @property
    def has_coast(self) -> bool:
        return any(np.isnan(layer.values).any() for layer in self.layers)

    @property
    def aspect(self) -> float:
        """Width over height, within what a page can show."""
        return float(np.clip(np.ptp(self.x) / np.ptp(self.y), 0.4, 8))

    @property
    def extent(self) -> str:
        x, y = (" to ".join(number(edge, 7) for edge in edges[[0, -1]]) for edges in (self.x, self.y))
        return f"x from {x}, y from {y}"

    @property
    def gradient(self) -> str:
        return ", ".join(SHADES)


def run_maps(solution: Solution, detail: Detail) -> Maps:
    stride = math.ceil(len(detail.map_frames) / _MOST_FRAMES)
    shown = sorted({*range(0, len(detail.map_frames), stride), len(detail.map_frames) - 1})
    moments = [moment(solution.definition.time, solution.times[detail.map_frames[i]]) for i in shown]
    return Maps(layers(solution.definition, detail, shown), moments, detail.edges["x"], detail.edges["y"])


def line_charts(solution: Solution, detail: Detail) -> list[Chart]:
    """What the maps show, for a space that is a line."""
    times, along = solution.times[list(detail.map_frames)], Scale("x", detail.edges["x"])
    return [
        HeatMap(
            each.title,
            time_scale(solution.definition.time, times),
            along,
            np.nan_to_num(each.values),
            each.label,
        )
        if len(times) > 1
        else Lines(each.title, along, each.label, {each.title: each.values[0]}, steps=True)
        for each in layers(solution.definition, detail, range(len(times)))
    ]


def layers(model: Definition, detail: Detail, frames: Sequence[int]) -> list[Layer]:
    """The hosts and their prevalence, then where the disease is and has been. With no disease, everyone."""
    assert model.space is not None and detail.area is not None
    space, infection = model.space.name, infection_of(model)
    area = np.where(detail.area > 0, detail.area, np.nan)
    unit = "per unit of area" if len(model.space.size) == 2 else "per unit of length"

    def density(names: Sequence[str]) -> Floats:
        mapped = (
            detail.by_axis[name, space][list(frames)] for name in names if (name, space) in detail.by_axis
        )
        return sum(mapped, np.zeros((len(frames), *area.shape))) / area

    hosts = model.populations[0]
    found = [Layer(f"Density of {', '.join(hosts)}", unit, density(hosts))]
    if infected := [name for name in hosts if name in infection.infected]:
        with np.errstate(invalid="ignore"):
            share = np.where(found[0].values == 0, 0.0, density(infected) / found[0].values)
        found.append(Layer(f"Prevalence of {', '.join(infected)}", "share of the hosts", share))
    others = [name for name in infection.diseased or model.compartments if name not in hosts or not infected]
    found += [Layer(f"Density of {name}", unit, density([name])) for name in others if (name,) != hosts]
    for flow in model.flows.values():
        if flow.infects or is_new_case(flow, infection.diseased):
            found.append(Layer(flow.name, f"{unit}, since the start", density([flow.name])))
    return [layer for layer in found if np.nan_to_num(layer.values).any()]


def _reduced(values: Floats) -> Floats:
    """`values`, averaged over square blocks of cells if there are more than a page can show."""
    block = math.ceil(max(values.shape[1:]) / _MOST_PIXELS)
    padded = np.pad(values, [(0, 0), *((0, -size % block) for size in values.shape[1:])], "edge")
    blocks = padded.reshape(len(values), -1, block, padded.shape[2] // block, block)
    with np.errstate(invalid="ignore"):
        return np.nansum(blocks, (2, 4)) / np.isfinite(blocks).sum((2, 4))
