"""A model whose outputs are what the rows of a table observe, so that runs with whole animals report it.

A band of a clock or of space is a condition that each animal meets or not. A point stands for one cell's
width around it. A flow that is counted by band is split into one flow for each piece between the bands' ends.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from epizoo.errors import InputError
from epizoo.inference.data.placement import Placement
from epizoo.model import expressions as ex
from epizoo.model.definition import ClockAxis, ClockEnd, Definition, Event, Flow, Inflow, Transition
from epizoo.model.grid import plan_grid
from epizoo.model.measures import Measure, Measures
from epizoo.spelling import spelt

# Each band is code to compile, and each piece of a flow costs as much as the flow.
_MOST_BOXES = 200


class _Span(NamedTuple):
    """On one coordinate. An end that the coordinate cannot pass is infinite."""

    coordinate: ex.Coordinate
    low: float
    high: float


Box = tuple[_Span, ...]


class Observing:
    """`model` has the new outputs. Each row takes a measure from its one of the `columns` of the series, over
    its one of the `widths`."""

    def __init__(self, model: Definition, measures: Measures, placement: Placement) -> None:
        self._model, self._measures, self._placement = model, measures, placement
        self._outputs: dict[str, ex.Expr] = {}
        self._grouped: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {}
        boxes = {measure: self._boxes(measure) for measure in measures.measures}
        self._pieces: dict[str, dict[str, Box]] = {}
        for name in model.flows:
            counted = [
                own
                for each, (own, _) in boxes.items()
                if isinstance(each.node, ex.Tally) and each.node.name == name
            ]
            if pieces := self._within_limit(_pieces_between([box for own in counted for box in own])):
                self._pieces[name] = {f"{name} ({number + 1})": box for number, box in enumerate(pieces)}
        places = {measure: self._report(measure, own) for measure, (own, _) in boxes.items()}
        self.model = replace(self._with_split_flows(), outputs=self._outputs, grouped=self._grouped)
        first = len(self.model.series) - len(self._outputs)
        self.columns = {measure: first + each for measure, each in places.items()}
        self.widths = {measure: widths for measure, (_, widths) in boxes.items()}

    def _boxes(self, measure: Measure) -> tuple[list[Box], np.ndarray]:
        """Each row's; and what to divide by, which is 1 but for a count at a point."""
        model, rows, grid = self._model, len(self._placement.time), plan_grid(self._model)
        spans, widths = [], np.ones(rows)
        for name, band in self._placement.bands.items():
            if isinstance(clock := model.axes.get(name), ClockAxis):
                axis, begin, end, cell = name, 0.0, clock.max, grid.cell_width(name)
            else:
                assert model.space
                direction, axis = "xy".index(name), model.space.name
                begin, size = model.space.corner[direction], model.space.size[direction]
                end, cell = begin + size, size / grid.space[direction]
            if axis in self._measures.kept(measure):
                is_point = band.low == band.high
                low, high = band.low - is_point * cell / 2, band.high + is_point * cell / 2
                if measure.node.reads_state:
                    widths *= np.where(is_point, np.minimum(high, end) - np.maximum(low, begin), 1)
                ends = (
                    np.where(low <= begin, -math.inf, low).tolist(),
                    np.where(high >= end, math.inf, high).tolist(),
                )
                spans.append([_Span(ex.Coordinate(name, (axis,)), *each) for each in zip(*ends, strict=True)])
        return list(zip(*spans, strict=True)) if spans else [()] * rows, widths

    def _within_limit(self, boxes: Sequence[Box]) -> Sequence[Box]:
        if len(boxes) > _MOST_BOXES:
            raise InputError(
                f"{self._model.name}: {spelt('method', 'particle')} can place rows in at most {_MOST_BOXES} "
                f"bands or points, and these need {len(boxes):,}\n"
                "  help: pool the rows into wider bands"
            )
        return boxes

    def _report(self, measure: Measure, boxes: list[Box]) -> np.ndarray:
        """Adds the outputs of a measure. Gives each row's place among all outputs."""
        model, firsts = self._model, {}
        groups = tuple(filter(model.is_group, self._measures.kept(measure)))
        sizes = [len(model.levels(axis)) for axis in groups]
        for box in self._within_limit(list(dict.fromkeys(boxes))):
            name, total = f"observed {len(self._outputs)}", self._total(measure, box, groups)
            firsts[box], cells = len(self._outputs), list(itertools.product(*map(range, sizes)))
            for cell in cells:
                at = reduce(
                    lambda inner, level: ex.AtLevel(inner, *level), zip(groups, cell, strict=True), total
                )
                self._outputs[f"{name} {cell}"] = at
            if groups:
                self._grouped[name] = groups, tuple(f"{name} {cell}" for cell in cells)
        levels: dict[str, Any] = {**self._placement.levels, **dict(measure.levels)}
        within = sum(levels[axis] * math.prod(sizes[index + 1 :]) for index, axis in enumerate(groups))
        return np.array([firsts[box] for box in boxes]) + within

    def _total(self, measure: Measure, box: Box, groups: tuple[str, ...]) -> ex.Expr:
        node = measure.node
        if isinstance(node, ex.Tally):
            pieces = self._pieces.get(node.name, {node.name: ()})
            return _added([ex.Tally(name, groups) for name, piece in pieces.items() if _lies_in(piece, box)])
        if not (over := tuple(sorted(node.axes - set(groups)))):
            return node
        inside = _condition(box)
        total = ex.Sum(ex.Call("*", (node, inside)) if box else node, over)
        return total if node.reads_state else ex.Call("/", (total, ex.Sum(inside, over)))

    def _with_split_flows(self) -> Definition:
        def whole(node: ex.Expr) -> ex.Expr:
            if isinstance(node, ex.Tally) and node.name in self._pieces:
                return _added([replace(node, name=name) for name in self._pieces[node.name]])
            return node

        model = replace(self._model, outputs={}, grouped={}).rewritten(lambda root: ex.rewritten(root, whole))
        return replace(
            model, flows={part.name: part for flow in model.flows.values() for part in self._parts(flow)}
        )

    def _parts(self, flow: Flow) -> Iterator[Flow]:
        if flow.name not in self._pieces:
            yield flow
        for name, box in self._pieces.get(flow.name, {}).items():

            def share(law: ex.Expr | None, box: Box = box) -> ex.Expr:
                return ex.Call("*", (law, _condition(box))) if law else _condition(box)

            clocks = {span.coordinate.name for span in box} & set(self._model.axes)
            if isinstance(flow, Transition):
                yield replace(flow, name=name, rate=share(flow.rate))
            elif isinstance(flow, Inflow) and clocks <= flow.amount.axes:
                yield replace(flow, name=name, amount=share(flow.amount))
            elif isinstance(flow, ClockEnd) or (
                isinstance(flow, Event) and flow.fraction and not flow.fraction.reads_state
            ):
                yield replace(flow, name=name, fraction=share(flow.fraction))
            else:
                raise InputError(
                    f"{self._model.name}: {spelt('method', 'particle')} cannot count the flow '{flow.name}' "
                    f"by {box[0].coordinate.name}\n"
                    "  help: it can count a rate, the end of a clock or a fixed fraction"
                )


def _added(terms: Sequence[ex.Expr]) -> ex.Expr:
    return reduce(lambda one, other: ex.Call("+", (one, other)), terms) if terms else ex.Number(0.0)


def _condition(box: Box) -> ex.Expr:
    parts = [ex.Compare("<=", ex.Number(low), place) for place, low, _ in box if low > -math.inf]
    parts += [ex.Compare("<", place, ex.Number(high)) for place, _, high in box if high < math.inf]
    return ex.Logic("and", tuple(parts)) if parts[1:] else parts[0] if parts else ex.Number(1.0)


def _pieces_between(boxes: Sequence[Box]) -> list[Box]:
    """Pieces that cover everything, and of which each box is made. There are none if no box has an end."""
    edges: dict[ex.Coordinate, set[float]] = {}
    for place, low, high in itertools.chain.from_iterable(set(boxes)):
        edges.setdefault(place, {-math.inf, math.inf}).update((low, high))
    places = sorted(edges, key=lambda each: each.name)
    spans = [[_Span(place, *ends) for ends in itertools.pairwise(sorted(edges[place]))] for place in places]
    pieces = list(itertools.product(*spans))
    return pieces if pieces[1:] else []


def _lies_in(piece: Box, box: Box) -> bool:
    spans = {span.coordinate: span for span in box}
    return all(
        place not in spans or spans[place].low <= low <= high <= spans[place].high
        for place, low, high in piece
    )
