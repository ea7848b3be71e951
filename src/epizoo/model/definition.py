"""The checked, frozen model: all that a back end needs, and nothing about how to solve it."""

from __future__ import annotations

import datetime
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal, TypeVar

import numpy as np
from numpy.typing import NDArray

from epizoo.model.expressions import Expr, alleles_of, declared, partner

if TYPE_CHECKING:
    from epizoo.files.account import Account
    from epizoo.files.rasters import Raster

Unit = Literal["year", "month", "week", "day"]
# A parameter, and some flat indices into its values: what a key such as `sigma[ARQ/ARQ]` stands for.
Entry = tuple[str, tuple[int, ...]]
MANY_LEVELS = 30
DAYS_IN: Mapping[str, float] = {"year": 365.25, "month": 365.25 / 12, "week": 7.0, "day": 1.0}


@dataclass(frozen=True)
class Timing:
    """The span of a run, as values of `t`. With dates, `origin` is the day on which `t` is 0."""

    unit: Unit
    start: float
    stop: float
    step: float | None = None
    origin: datetime.date | None = None

    def length_of(self, unit: str) -> float:
        """One day, week, month or year in the model's unit."""
        return DAYS_IN[unit] / DAYS_IN[self.unit]


@dataclass(frozen=True)
class GroupAxis:
    """Levels. For genotypes, level `i` pairs the two `alleles` whose indices are `pairs[i]`.

    Levels that come from a file have its `account`, and the name of their `column`. They may have
    `positions`, one row each, and a `reach` beyond which two of them do not meet.
    """

    name: str
    levels: tuple[str, ...]
    alleles: tuple[str, ...] = ()
    pairs: tuple[tuple[int, int], ...] = ()
    column: str | None = None
    positions: NDArray[np.float64] | None = field(default=None, repr=False, compare=False)
    reach: float | None = field(default=None, repr=False)
    account: Account | None = field(default=None, repr=False, compare=False)


@dataclass(frozen=True)
class ClockAxis:
    """An age, a duration or a load. `growth` and `entry` belong to loads, and read no time or state."""

    name: str
    kind: Literal["age", "duration", "load"]
    max: float
    cell: float | None = None
    growth: Expr | None = None
    entry: Expr | None = None


@dataclass(frozen=True)
class SpaceAxis:
    """A line or a rectangle: each tuple is `(x,)` or `(x, y)`. Where `land` has no data is outside."""

    name: str
    corner: tuple[float, ...]
    size: tuple[float, ...]
    cells: tuple[int, ...]
    land: Raster | None = None


Axis = GroupAxis | ClockAxis | SpaceAxis


@dataclass(frozen=True, eq=False)
class Parameter:
    """A number or a table.

    `values` has one dimension for each entry of `by`, in that order. An entry is `t` or an axis name,
    those made by `partner` and `alleles_of` included. `knots` holds the increasing positions on `t` and
    on clocks.

    A table by space has a `raster`. With `classes`, the raster holds codes and `values` holds one value
    for each class and then the default. Without, `values` is a single factor on the raster, at first 1.

    A sparse table by an axis and its partner has `listed`: the two levels of each of its `values`, as two
    rows, in increasing order of the first and then the second. It is 0 for all other pairs.
    """

    name: str
    values: NDArray[np.float64]
    about: str = ""
    by: tuple[str, ...] = ()
    knots: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    interpolate: Literal["linear", "step"] = "linear"
    raster: Raster | None = None
    classes: tuple[float, ...] = ()
    listed: NDArray[np.int64] | None = None
    # How its file was read, if it has one; and if it is by one axis, each value's row there, or 0.
    account: Account | None = None
    rows: NDArray[np.int64] | None = None


@dataclass(frozen=True)
class Compartment:
    """`axes` are in the order in which the model declares its axes. `within` varies only with place.

    `continuous` is whether it holds an amount and not animals, or None if the file does not say.
    """

    name: str
    axes: tuple[str, ...]
    diffusion: Expr | None = None
    within: Expr | None = None
    continuous: bool | None = None


@dataclass(frozen=True, kw_only=True)
class Flow:
    """What all flows have. `sources` is empty for arrivals, and `target` is None for departures.

    With `across`, it is a move to the level `other` of that axis, and no `target` means each source itself.
    `gains` are the group axes that the target has and the sources lack. Its law is that into each level.
    """

    name: str
    sources: tuple[str, ...]
    target: str | None
    infects: bool = False
    across: str | None = None
    gains: tuple[str, ...] = ()

    def counted_by(self, axes: Mapping[str, tuple[str, ...]]) -> tuple[str, ...]:
        """Given each compartment's `axes`, those that all the sources have or gain, or else the target's."""
        first, *others = self.sources or (str(self.target),)
        return (*(axis for axis in axes[first] if all(axis in axes[other] for other in others)), *self.gains)

    @property
    def ways(self) -> tuple[str, ...]:
        """The axes on which its law says where they go."""
        return (partner(self.across),) if self.across else self.gains

    def target_of(self, source: str) -> str | None:
        return self.target or (source if self.across else None)


@dataclass(frozen=True, kw_only=True)
class Transition(Flow):
    """A hazard per head."""

    rate: Expr


@dataclass(frozen=True, kw_only=True)
class Inflow(Flow):
    """Arrivals per unit of time. Whole animals come `batch` at a time, which reads only parameters."""

    amount: Expr
    batch: Expr | None = None


@dataclass(frozen=True, kw_only=True)
class ClockEnd(Flow):
    """Those who reach the end of the clock `axis`, or the share `fraction` of them."""

    axis: str
    fraction: Expr | None = None


@dataclass(frozen=True, kw_only=True)
class Event(Flow):
    """A move of a `count` or a `fraction`, `at` each of some times, which read only parameters.

    `months` is 12 or 1 if `every` is written in years or months. In a model with dates, a whole number of
    those follows the calendar.

    A trigger has no times. It comes `after` each moment at which `when` turns true, or only `once`. If `when`
    varies on groups, each level is set off by itself, and the event then acts on that level alone.
    """

    at: tuple[Expr, ...] = ()
    every: Expr | None = None
    months: int = 0
    until: Expr | None = None
    when: Expr | None = None
    after: Expr | None = None
    once: bool = False
    count: Expr | None = None
    fraction: Expr | None = None
    shape: Expr | None = None


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows of a table of records, by rising time and otherwise in the table's order.

    `numbers` are those of the rows in the `file`. `levels` has an index for each row on each axis that the
    flow is `by`; -1 leaves a source's axis open. `ages` has two rows: the ends of the band to draw from, of
    which the upper is outside it and may be infinite; or for arrivals, their age twice.
    """

    file: str
    numbers: NDArray[np.int64]
    times: NDArray[np.float64]
    counts: NDArray[np.float64]
    levels: Mapping[str, NDArray[np.int64]]
    ages: NDArray[np.float64] | None = None
    account: Account | None = None


@dataclass(frozen=True, kw_only=True)
class Records(Flow):
    """An event for each of its `rows`, which are data and no part of the model's structure.

    The rows name a level on the axes `by`: groups of the sources, the partner of `across`, and every group
    that arrivals gain. `age` is the clock of their `ages`, if they have any. None of its compartments has
    space.
    """

    by: tuple[str, ...]
    age: str | None
    rows: Rows = field(repr=False)


@dataclass(frozen=True)
class Initial:
    """The density `shape`, scaled to `count` if there is one. Neither reads the state."""

    shape: Expr
    count: Expr | None = None


Part = TypeVar("Part", Compartment, Flow, Initial)


@dataclass(frozen=True, eq=False)
class Definition:
    """A whole model. Every mapping is in the file's order, and every output is a single number."""

    name: str
    title: str
    source: str
    time: Timing
    axes: Mapping[str, Axis]
    parameters: Mapping[str, Parameter]
    compartments: Mapping[str, Compartment]
    flows: Mapping[str, Flow]
    initial: Mapping[str, Initial]
    outputs: Mapping[str, Expr]
    # An output that keeps groups is in `outputs` once for each level. Here are its axes and those names.
    grouped: Mapping[str, tuple[tuple[str, ...], tuple[str, ...]]] = field(default_factory=dict)
    # Where the search for the disease-free state starts, if the file says.
    disease_free: Mapping[str, Initial] = field(default_factory=dict)

    @property
    def clocks(self) -> tuple[ClockAxis, ...]:
        return tuple(axis for axis in self.axes.values() if isinstance(axis, ClockAxis))

    @property
    def space(self) -> SpaceAxis | None:
        return next((axis for axis in self.axes.values() if isinstance(axis, SpaceAxis)), None)

    @property
    def herds(self) -> GroupAxis | None:
        """The group axis of many levels, or of levels with positions, whose results are shown on a map."""
        groups = (axis for axis in self.axes.values() if isinstance(axis, GroupAxis) and not axis.alleles)
        many = (axis for axis in groups if axis.positions is not None or len(axis.levels) >= MANY_LEVELS)
        return max(many, key=lambda axis: len(axis.levels), default=None)

    @property
    def continuous(self) -> tuple[str, ...]:
        """The compartments that hold an amount."""
        return tuple(name for name, each in self.compartments.items() if each.continuous)

    @property
    def whole(self) -> tuple[str, ...]:
        """The compartments that hold whole animals, where there is chance."""
        return tuple(name for name, each in self.compartments.items() if not each.continuous)

    def axes_of(self, flow: Flow) -> tuple[str, ...]:
        return flow.counted_by({name: each.axes for name, each in self.compartments.items()})

    @property
    def series(self) -> list[str]:
        """The names of all that a run reports."""
        return [*self.compartments, *self.flows, *self.outputs]

    def is_group(self, axis: str) -> bool:
        return isinstance(self.axes[declared(axis)], GroupAxis)

    def levels(self, axis: str) -> tuple[str, ...]:
        return levels_of(self.axes, axis)

    def with_values(self, values: Mapping[str, NDArray[np.float64]]) -> Definition:
        """The model with other values for some parameters. They are not checked."""
        changed = {name: replace(self.parameters[name], values=each) for name, each in values.items()}
        return replace(self, parameters={**self.parameters, **changed})

    def with_entries(self, changes: Iterable[tuple[Entry, float]]) -> Definition:
        """As `with_values`, for single entries of tables."""
        values: dict[str, NDArray[np.float64]] = {}
        for (name, indices), value in changes:
            values.setdefault(name, np.array(self.parameters[name].values)).flat[list(indices)] = value
        return self.with_values(values)

    def growth_axes(self, name: str) -> tuple[str, ...]:
        """The groups by which the growth of a load varies; none for any other axis."""
        axis = self.axes[name]
        varying = axis.growth.axes if isinstance(axis, ClockAxis) and axis.growth else frozenset()
        return tuple(group for group in self.axes if group in varying)

    def heads_change(self, flow: Flow) -> int:
        """1 for a flow into the model, -1 for one out of it, and 0 for a move inside it."""
        if not flow.sources:
            return 1
        return 0 if flow.target or flow.across else -1

    @property
    def populations(self) -> tuple[tuple[str, ...], ...]:
        """The sets of compartments that flows join, the hosts first."""
        joined = {name: {name} for name in self.compartments}
        for flow in self.flows.values():
            ends = [*flow.sources, flow.target] if flow.target else []
            merged = set().union(*(joined[end] for end in ends))
            joined.update(dict.fromkeys(merged, merged))
        infected = [flow.target or flow.sources[0] for flow in self.flows.values() if flow.infects]
        ordered = (tuple(n for n in joined if n in joined[name]) for name in [*infected[:1], *joined])
        return tuple(dict.fromkeys(ordered))

    def expressions(self) -> list[Expr]:
        """Every expression that stands in the model."""
        parts = [
            *self.clocks,
            *self.compartments.values(),
            *self.flows.values(),
            *self.initial.values(),
            *self.disease_free.values(),
        ]
        return [*expressions_in(parts), *self.outputs.values()]

    def laws(self) -> list[Expr]:
        """The expressions that act at every moment: all those of compartments and flows but the events'."""
        lasting = [flow for flow in self.flows.values() if not is_sudden(flow)]
        return expressions_in([*self.compartments.values(), *lasting])

    def rewritten(self, change: Callable[[Expr], Expr]) -> Definition:
        """The model with `change` made to each expression of its compartments, flows and initial state."""
        return replace(
            self,
            compartments=_rewritten_parts(self.compartments, change),
            flows=_rewritten_parts(self.flows, change),
            initial=_rewritten_parts(self.initial, change),
            disease_free=_rewritten_parts(self.disease_free, change),
        )


def is_sudden(flow: Flow) -> bool:
    """Whether it acts at instants."""
    return isinstance(flow, Event | Records)


def levels_of(axes: Mapping[str, Axis], name: str) -> tuple[str, ...]:
    """The levels of a group axis, of its partner or of its alleles."""
    axis = axes[declared(name)]
    assert isinstance(axis, GroupAxis)
    return axis.alleles if name == alleles_of(axis.name) else axis.levels


def expressions_in(parts: Iterable[object]) -> list[Expr]:
    """The expressions that stand in some axes, compartments, flows or initial states."""
    values = (value for part in parts for value in vars(part).values())
    items = (item for value in values for item in (value if isinstance(value, tuple) else (value,)))
    return [item for item in items if isinstance(item, Expr)]


def _rewritten_parts(parts: Mapping[str, Part], change: Callable[[Expr], Expr]) -> dict[str, Part]:
    def changed(part: Part) -> Part:
        laws: dict[str, Any] = {
            key: change(each) for key, each in vars(part).items() if isinstance(each, Expr)
        }
        times: dict[str, Any] = {"at": tuple(map(change, part.at))} if isinstance(part, Event) else {}
        return replace(part, **laws, **times)

    return {name: changed(part) for name, part in parts.items()}
