"""Conditions on time, clocks and place, as the share of each step or cell in which they hold.

Across a cell, each comparison is taken as a straight line in a variable z from 0 to 1. It changes its
truth at the line's root, so the share is a piecewise linear function of any parameter that moves the root.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import reduce
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array

from epizoo.engine.geometry.cells import Extent
from epizoo.model.calendar import calendar_years
from epizoo.model.definition import DAYS_IN, Timing
from epizoo.model.expressions import Call, Compare, Coordinate, Expr, Logic, Season
from epizoo.model.logic import COMPARISONS, CONNECTIVES

# A switch this close to the edge of a cell, as a share of the cell, is on that edge.
_ON_EDGE = 1e-7
_YEARS_AROUND = (-1.0, 0.0, 1.0)
# The derivative of a quotient squares its divisor, which underflows below this.
_TINY = 1e-150


class Context(Protocol):
    """What the shares need of an evaluator."""

    @property
    def timing(self) -> Timing: ...
    def density(self, node: Expr) -> Array: ...
    def extent(self, coordinate: str) -> Extent: ...
    def narrowed(self, extents: Mapping[str, Extent]) -> Context: ...


class _Line(NamedTuple):
    """start + slope z, for z from 0 to 1."""

    start: Array
    slope: Array


class _Switch(NamedTuple):
    """A truth value that is `before` for z below `root`, and `after` from there on."""

    root: Array
    before: Array
    after: Array


_Formula = Callable[[Sequence[Array]], Array]


@jax.custom_jvp
def ramp(z: Array) -> Array:
    """z cut to [0, 1].

    On an edge the slope is 1/2. The two cells that meet there then share the derivative of a switch
    between them, as a central difference does, and rounding can neither lose it nor count it twice.
    """
    return jnp.where(z < _ON_EDGE / 100, 0.0, jnp.where(z > 1 - _ON_EDGE / 100, 1.0, z))


@ramp.defjvp
def _ramp_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    beyond = jnp.abs(primals[0] - 0.5) - 0.5
    slope = jnp.where(beyond > _ON_EDGE, 0.0, jnp.where(beyond < -_ON_EDGE, 1.0, 0.5))
    return ramp(primals[0]), slope * tangents[0]


def share(node: Compare | Logic | Season, context: Context) -> Array:
    """The share of each cell and of the step in which `node` holds."""
    if isinstance(node, Season):
        return _season_share(node, context)
    node = _without_abs(node)
    if isinstance(node, Compare):
        switch = _switch(_gap(node, context), node.operator)
        return jnp.where(switch.after == switch.before, switch.after, 0.0) + (
            jnp.where(switch.before & ~switch.after, ramp(switch.root), 0.0)
            + jnp.where(switch.after & ~switch.before, 1 - ramp(switch.root), 0.0)
        )
    if node.operator == "not":
        return CONNECTIVES["not"](context.density(node.operands[0]))
    if _is_formula(node) and len(node.coordinates) == 1:
        return _combined_intervals(node, context)
    # Conditions on different coordinates are independent across a cell.
    return CONNECTIVES[node.operator](*map(context.density, _by_coordinate(node)))


def softened(node: Compare | Logic, context: Context, width: Array) -> Array:
    """A condition on the state, which rises from 0 to 1 across the share `width` of its two sides' size.

    A rule that holds a count at its threshold, by switching on and off without end, then has a solution that
    a step can follow: Filippov's. Where the two sides are equal, the truth is exact.
    """
    if isinstance(node, Logic):
        return CONNECTIVES[node.operator](*map(context.density, node.operands))
    left, right = context.density(node.left), context.density(node.right)
    sharp = COMPARISONS[node.operator](left, right).astype(float)
    if node.operator in ("==", "!="):
        return sharp
    scale = width * (jnp.abs(left) + jnp.abs(right))
    near = (jnp.abs(right - left) < scale) & (scale > _TINY)
    z = jnp.clip(
        jnp.where(near, right - left, 0.0) / jnp.where(near, scale, 1.0) + (node.operator == "<="), 0, 1
    )
    return jnp.where(near, z**3 * (10 - 15 * z + 6 * z**2), sharp)


def mean_floor(node: Expr, context: Context) -> Array:
    """The mean of `floor(node)` across each cell and the step."""
    start, slope = _line(node, context)
    least, extent = jnp.where(slope < 0, start + slope, start), jnp.abs(slope)
    most = least - jnp.floor(least) + extent
    jumps = jnp.floor(most)
    return jnp.floor(least) + jumps * (most - (jumps + 1) / 2) / jnp.where(jumps > 0, extent, 1.0)


def needs_sampling(node: Expr) -> bool:
    """Whether `node` is a shape in the plane other than a rectangle."""
    if isinstance(node, Logic) and node.operator == "and":
        return sum(_reads_x_and_y(part) for part in _flattened(node)) > 0
    return _reads_x_and_y(node)


def _reads_x_and_y(node: Expr) -> bool:
    return {"x", "y"} <= {c.name for c in node.coordinates if c.on and c.on[0] != c.name}


def _without_abs(node: Compare | Logic) -> Compare | Logic:
    """`abs(u) < r` as an interval, whose two ends are straight lines even if both lie in one cell."""
    match node:
        case Compare("<" | "<=" as order, Call("abs", (inner,)), radius) if inner.coordinates:
            sides = Compare(order, inner, radius), Compare(order, Call("neg", (inner,)), radius)
            return Logic("and", sides)
        case Compare("<" | "<=" as order, radius, Call("abs", (inner,))) if inner.coordinates:
            sides = Compare(order, radius, inner), Compare(order, radius, Call("neg", (inner,)))
            return Logic("or", sides)
    return node


def _is_formula(node: Expr) -> bool:
    if isinstance(node, Logic):
        return all(map(_is_formula, node.operands))
    return isinstance(node, Compare | Season)


def _flattened(node: Logic) -> Iterator[Expr]:
    for operand in node.operands:
        if isinstance(operand, Logic) and operand.operator == node.operator:
            yield from _flattened(operand)
        else:
            yield operand


def _by_coordinate(node: Logic) -> list[Expr]:
    """The operands, with the conditions on each single coordinate gathered into one."""
    gathered: dict[frozenset[Coordinate], list[Expr]] = {}
    others = []
    for part in _flattened(node):
        if _is_formula(part) and len(part.coordinates) == 1:
            gathered.setdefault(part.coordinates, []).append(part)
        else:
            others.append(part)
    groups = gathered.values()
    return others + [parts[0] if len(parts) == 1 else Logic(node.operator, tuple(parts)) for parts in groups]


def _line(node: Expr, context: Context, through: Callable[[Array], Array] = jnp.asarray) -> _Line:
    """`through(node)` across each cell, along the coordinate on which it changes most."""
    lines = []
    for name in sorted(coordinate.name for coordinate in node.coordinates):
        others = {c.name: Extent.at(context.extent(c.name).point) for c in node.coordinates}
        # Points inside the cell, since a table may jump exactly on its edge.
        near, far = (
            through(context.narrowed(others | {name: context.extent(name).part(z, z, z)}).density(node))
            for z in (0.25, 0.75)
        )
        slope = jnp.where(far == near, 0.0, 2 * (far - near))
        lines.append(_Line(near - slope / 4, slope))
    if not lines:
        value = through(context.density(node))
        return _Line(value, jnp.zeros_like(value))

    def steeper(first: _Line, second: _Line) -> _Line:
        wins = jnp.abs(first.slope) >= jnp.abs(second.slope)
        return _Line(jnp.where(wins, first.start, second.start), jnp.where(wins, first.slope, second.slope))

    return reduce(steeper, lines)


def _gap(node: Compare, context: Context) -> _Line:
    return _line(Call("-", (node.right, node.left)), context)


def _switch(gap: _Line, comparison: str) -> _Switch:
    """Where `0 <comparison> gap` changes its truth."""
    flat = gap.slope == 0
    root = jnp.where(flat, 0.5, -gap.start / jnp.where(flat, 1.0, gap.slope))
    if comparison in ("==", "!="):
        holds = (flat & (gap.start == 0)) == (comparison == "==")
        return _Switch(root, holds, holds)
    holds = gap.start > 0 if comparison == "<" else gap.start >= 0
    return _Switch(root, jnp.where(flat, holds, gap.slope < 0), jnp.where(flat, holds, gap.slope > 0))


def _combined_intervals(node: Logic, context: Context) -> Array:
    """The exact share for any `and`, `or` and `not` of conditions on one coordinate.

    The formula's truth can only jump at the root of one of its switches, so its share is its truth before
    all of them, plus each jump times the share of the cell that lies beyond that root.
    """
    switches: list[_Switch] = []
    formula = _formula(node, context, switches)
    roots = jnp.stack(jnp.broadcast_arrays(*(switch.root for switch in switches)))
    order = jnp.arange(len(switches)).reshape(-1, *[1] * (roots.ndim - 1))

    def truth_at_each_root(itself_passed: bool) -> Array:
        truths = []
        for position, switch in enumerate(switches):
            earlier = position <= order if itself_passed else position < order
            passed = (switch.root[None] < roots) | ((switch.root[None] == roots) & earlier)
            truths.append(jnp.where(passed, switch.after[None], switch.before[None]))
        return formula(truths).astype(float)

    jumps = truth_at_each_root(True) - truth_at_each_root(False)
    return formula([switch.before for switch in switches]) + (jumps * (1 - ramp(roots))).sum(0)


def _formula(node: Expr, context: Context, switches: list[_Switch]) -> _Formula:
    """`node` as a function of the truth of its switches, which are appended to `switches`."""
    first = len(switches)
    if isinstance(node, Season):
        year, begin, length = _season_lines(node, context)
        for turn in _YEARS_AROUND:
            switches.append(_switch(_Line(year.start - begin - turn, year.slope), "<="))
            switches.append(_switch(_Line(begin + turn + length - year.start, -year.slope), "<"))
        pairs = range(first, len(switches), 2)
        return lambda truths: reduce(operator.or_, (truths[i] & truths[i + 1] for i in pairs))
    assert isinstance(node, Compare | Logic)
    node = _without_abs(node)
    if isinstance(node, Compare):
        switches.append(_switch(_gap(node, context), node.operator))
        return lambda truths: truths[first]
    parts = [_formula(operand, context, switches) for operand in node.operands]
    if node.operator == "not":
        return lambda truths: ~parts[0](truths)
    join = operator.and_ if node.operator == "and" else operator.or_
    return lambda truths: reduce(join, (part(truths) for part in parts))


def _season_lines(node: Season, context: Context) -> tuple[_Line, Array, Array]:
    """The time of year across each cell, the season's beginning and its length, all in years."""
    year = _line(node.moment, context, lambda moment: years_at(moment, context.timing))
    begin, end = context.density(node.begin), context.density(node.end)
    length = jnp.where(end < begin, end - begin + 1, end - begin)
    earliest = jnp.minimum(year.start, year.start + year.slope)
    return _Line(year.start - jnp.floor(earliest), year.slope), begin % 1, jnp.where(length > 1, 1.0, length)


def _season_share(node: Season, context: Context) -> Array:
    year, begin, length = _season_lines(node, context)
    flat = year.slope == 0
    extent = jnp.where(flat, 1.0, jnp.abs(year.slope))
    earliest = jnp.where(year.slope < 0, year.start + year.slope, year.start)
    # Each whole year within a long step holds one season. The rest is above 0 and at most a year.
    whole = jnp.maximum(jnp.ceil(extent - _ON_EDGE) - 1, 0)
    rest = extent - whole
    covered = sum(
        ramp((begin + turn + length - earliest) / rest) - ramp((begin + turn - earliest) / rest)
        for turn in _YEARS_AROUND
    )
    at_point = (year.start - begin + 1e-11) % 1 < length
    return jnp.where(flat, at_point, (whole * length + rest * covered) / extent)


def years_at(time: Array, timing: Timing) -> Array:
    """A value of `t` in years, whole on each 1 January. With dates, it follows the leap years."""
    if timing.origin is None:
        return time / timing.length_of("year")
    return calendar_years(time * DAYS_IN[timing.unit] + timing.origin.toordinal(), timing.origin.year)
