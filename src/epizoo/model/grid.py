"""The grid on which a model is solved, and what it costs. Needs no JAX, so `check` can show it."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from epizoo.errors import InputError
from epizoo.model.definition import Compartment, Definition, Event, GroupAxis, SpaceAxis, Transition
from epizoo.model.expressions import AtPartner, Sum, alleles_of, declared, partner, walk
from epizoo.model.infection import law_of
from epizoo.model.links import count_links
from epizoo.model.sparse import on_links

MAX_STEPS = 10**9
# The state, its successor, the half step and the flows' working copies, in float64.
_BYTES_PER_CELL = 8 * 12
# The two ends of a link, its length and its values, with what it takes to list them.
_BYTES_PER_LINK = 8 * 12
_ROUNDING = 1e-9
# A step of even the smallest model takes about as long as this many cells of a large one.
_STEP_OVERHEAD_IN_CELLS = 2000


@dataclass(frozen=True)
class ClockGrid:
    """Cells of `steps_per_cell` steps each. `length` is the clock's `max` in cells, and need not be whole."""

    steps_per_cell: int
    length: float

    @property
    def cells(self) -> int:
        return math.ceil(self.length)


@dataclass(frozen=True)
class Adaptive:
    """Steps that each keep to a relative `tolerance`, and number at least `parts` between any two stops."""

    # The errors of the steps add up. This leaves them a factor of 1,000 to stay below 1e-5.
    tolerance: float = 1e-8
    parts: int = 1
    implicit: bool = False


@dataclass(frozen=True)
class Grid:
    """A step, the cells of each clock and the cells in space, as `(nx,)` or `(nx, ny)`.

    If the steps are `adaptive`, `step` is the longest. Fixed ones are taken `stride` at a time, which must
    divide every cell: that gives a longer step on the same cells, and needs no other compiled program.
    """

    step: float
    clocks: Mapping[str, ClockGrid]
    space: tuple[int, ...] = ()
    adaptive: Adaptive | None = None
    notes: tuple[str, ...] = field(default=(), compare=False)
    stride: int = 1

    def __hash__(self) -> int:
        return hash((self.step, tuple(self.clocks.items()), self.space, self.adaptive, self.stride))

    @property
    def method(self) -> str:
        return "adaptive" if self.adaptive else "fixed"

    def cell_width(self, clock: str) -> float:
        return self.step * self.clocks[clock].steps_per_cell

    def scaled(self, time: float = 1.0, space: float = 1.0) -> Grid:
        """This grid with its step and clock cells `time` times as wide, and its space cells `space` times."""
        clocks = {name: replace(c, length=_snap(c.length / time)) for name, c in self.clocks.items()}
        cells = tuple(math.ceil(count / space) for count in self.space)
        return Grid(self.step * time, clocks, cells, self.adaptive)


def plan_grid(model: Definition, step: float | None = None) -> Grid:
    """The grid for `step`, by default the model's own or else the first one that a run would try."""
    if not (step or model.time.step) and (adaptive := adaptive_grid(model)):
        return adaptive
    wanted = step or model.time.step or first_step(model)
    shortest = min(model.clocks, key=lambda clock: clock.max, default=None)
    step, notes = wanted, []
    if shortest and wanted > shortest.max * (1 + _ROUNDING):
        step = shortest.max
        notes.append(f"the step {wanted:g} is longer than the axis '{shortest.name}', so {step:g} is used")
    clocks = {}
    for clock in model.clocks:
        longest = math.floor(_snap(clock.max / step))
        steps = min(max(1, round((clock.cell or step) / step)), longest)
        clocks[clock.name] = ClockGrid(steps, _snap(clock.max / (steps * step)))
        if clock.cell and not math.isclose(steps * step, clock.cell, rel_tol=1e-6):
            notes.append(
                f"a cell of '{clock.name}' must be a whole number of steps within its max, "
                f"so {steps * step:g} is used in place of {clock.cell:g}"
            )
    return Grid(step, clocks, model.space.cells if model.space else (), notes=tuple(notes))


def adaptive_grid(model: Definition) -> Grid | None:
    """Only a model without clocks or space has one."""
    return None if model.clocks or model.space else Grid(first_step(model), {}, adaptive=Adaptive())


def first_step(model: Definition) -> float:
    """Where the search for a step begins: a round step that resolves the span and divides the cells."""
    limit = min([(model.time.stop - model.time.start) / 64, *(clock.max / 8 for clock in model.clocks)])
    cells = [clock.cell for clock in model.clocks if clock.cell]
    if cells:
        return min(cells) / 2 ** max(1, math.ceil(math.log2(min(cells) / limit)))
    base = 1 / 12 if model.time.unit == "year" else 1.0
    return base * 2 ** math.floor(math.log2(limit / base))


def count_steps(model: Definition, grid: Grid) -> int:
    return max(1, math.ceil(_snap((model.time.stop - model.time.start) / grid.step / grid.stride)))


def count_cells(model: Definition, grid: Grid) -> int:
    return sum(cells_of(compartment, model, grid) for compartment in model.compartments.values())


def work_in_a_step(model: Definition, grid: Grid) -> int:
    """The cost of one step, in cells."""
    return count_cells(model, grid) + _STEP_OVERHEAD_IN_CELLS


def work_of(model: Definition, grid: Grid) -> float:
    """The cost of a run, in cells times steps."""
    return work_in_a_step(model, grid) * count_steps(model, grid)


def cells_of(compartment: Compartment, model: Definition, grid: Grid) -> int:
    return math.prod(axis_size(name, model, grid) for name in compartment.axes)


def axis_size(name: str, model: Definition, grid: Grid) -> int:
    """The cells on an axis. A clock has one more cohort than cells, and a pool for those at its end."""
    axis = model.axes[declared(name)]
    if isinstance(axis, GroupAxis):
        return len(axis.alleles if name == alleles_of(axis.name) else axis.levels)
    return math.prod(grid.space) if isinstance(axis, SpaceAxis) else grid.clocks[axis.name].cells + 2


def memory_needed(model: Definition, grid: Grid) -> int:
    """An estimate in bytes of the arrays that a run holds at once."""
    return _BYTES_PER_CELL * count_cells(model, grid) + _working_memory(model, grid)[0]


def _working_memory(model: Definition, grid: Grid) -> tuple[int, frozenset[str]]:
    """The bytes for the links and for the widest array of any expression; and the axes of that array."""
    model, supports = on_links(model)
    links = {name: count_links(model, support) for name, support in supports.items()}
    nodes = list(walk(model.expressions()))
    # The product inside a `mix` is contracted without being stored; its kernel and its operand are not.
    mixed = {n.operand for n in nodes if isinstance(n, Sum)} & {
        n for n in nodes if any(isinstance(child, AtPartner) for child in n.children)
    }
    shapes = [node.axes for node in nodes if node not in mixed]
    for flow in (flow for flow in model.flows.values() if isinstance(flow, Transition | Event)):
        law = law_of(flow).axes
        on_sources = [law.union(model.compartments[source].axes) for source in flow.sources]
        if not flow.across:
            shapes += on_sources
        elif law & set(links):
            shapes += [axes - {flow.across} for axes in on_sources]
        else:
            shapes += [*on_sources, law | {flow.across, partner(flow.across)}]

    def size(axes: frozenset[str]) -> int:
        return math.prod(links[name] if name in links else axis_size(name, model, grid) for name in axes)

    widest = max(shapes, key=size, default=frozenset())
    return 16 * size(widest) + _BYTES_PER_LINK * sum(links.values()), widest


def memory_available() -> int:
    """Bytes that a run may use: `EPIZOO_MEMORY_GB`, or the machine's memory within this process's limits."""
    if setting := os.environ.get("EPIZOO_MEMORY_GB"):
        try:
            return int(float(setting) * 1e9)
        except (ValueError, OverflowError):
            raise InputError(f"EPIZOO_MEMORY_GB must be a number of gigabytes, not {setting!r}") from None
    if os.name != "posix":
        return 16 * 10**9
    import resource

    limits = [
        os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"),
        resource.getrlimit(resource.RLIMIT_AS)[0],
    ]
    container = Path("/sys/fs/cgroup/memory.max")
    if container.exists() and (text := container.read_text().strip()).isdigit():
        limits.append(int(text))
    return min(limit for limit in limits if limit > 0)


def oversize(model: Definition, grid: Grid) -> tuple[str | None, str, str] | None:
    """None if the grid can be solved. Otherwise the axis to blame (None for the step), why, and the cure."""
    steps = count_steps(model, grid)
    needed, available = memory_needed(model, grid), memory_available()
    if needed > available:
        room = f"needs about {needed / 1e9:,.1f} GB of memory, and {available / 1e9:,.1f} GB are available"
        working, widest = _working_memory(model, grid)
        paired = [
            declared(name) for name in sorted(widest) if name != declared(name) and model.is_group(name)
        ]
        if paired and 2 * working > needed:
            axis = max(paired, key=lambda name: axis_size(name, model, grid))
            cure = (
                "give the axis a 'reach' or a shorter one, or use a table that lists only the pairs that meet"
            )
            return axis, f"pairing the {axis_size(axis, model, grid):,} levels of '{axis}' {room}", cure
        largest = max(model.compartments.values(), key=lambda each: cells_of(each, model, grid))
        axis = max(largest.axes or model.axes, key=lambda name: axis_size(name, model, grid))
        cure = "give it a wider 'cell' or a smaller 'max'" if axis in grid.clocks else "give it fewer cells"
        return (
            axis,
            f"this grid of {count_cells(model, grid):,} cells {room}",
            f"coarsen the axis '{axis}', which has {axis_size(axis, model, grid):,} cells: {cure}",
        )
    if steps > MAX_STEPS:
        return None, f"this run takes {steps:,} steps, over the limit of {MAX_STEPS:,}", "take a longer step"
    return None


def _snap(value: float) -> float:
    """`value`, made whole if only rounding keeps it from being so."""
    return float(round(value)) if math.isclose(value, round(value), rel_tol=_ROUNDING) else value
