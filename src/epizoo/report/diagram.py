"""Lays out the flow diagram, in pixels. The template `diagram.svg` draws it.

Each population is a row of boxes in the file's order. Arrivals come from above and departures go below.
Flows between neighbours are straight; any other is a bridge over the row, above those that it spans.
"""

from __future__ import annotations

import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from epizoo.model.definition import Definition, Flow, is_sudden
from epizoo.report.charts import colours_for

_LETTER, _LINE = 7.4, 16  # the room for a letter and for a line of a label
_BOX_HEIGHT, _STUB, _PORT, _BEND, _MARGIN = 56, 30, 12, 8, 14

Ends = tuple[int | None, int | None]  # places in the row; None is outside the model


@dataclass(frozen=True)
class Box:
    name: str
    axes: str
    colour: str
    left: float
    width: float
    height: float = _BOX_HEIGHT

    @property
    def right(self) -> float:
        return self.left + self.width

    @property
    def centre(self) -> float:
        return self.left + self.width / 2


@dataclass(frozen=True)
class Arrow:
    path: str
    kind: str


@dataclass(frozen=True)
class Label:
    """Text centred on `x`, with its baseline at `y`."""

    text: str
    kind: str
    x: float
    y: float

    @property
    def left(self) -> float:
        return self.x - _width([self.text]) / 2

    @property
    def right(self) -> float:
        return 2 * self.x - self.left


@dataclass
class Row:
    """One population. The tops of its boxes are at y = 0."""

    boxes: list[Box]
    arrows: list[Arrow] = field(default_factory=list)
    labels: list[Label] = field(default_factory=list)

    @property
    def view(self) -> tuple[float, float, float, float]:
        """The left, top, width and height of all that is drawn."""
        parts: list[Box | Label] = [*self.boxes, *self.labels]
        xs = [x for part in parts for x in (part.left, part.right)]
        ys = [0, _BOX_HEIGHT, *(label.y - rise for label in self.labels for rise in (0, _LINE))]
        left, top = min(xs) - _MARGIN, min(ys) - _MARGIN
        return left, top, max(xs) + _MARGIN - left, max(ys) + _MARGIN - top

    def add(self, path: str, flows: Sequence[Flow], x: float, y: float, *, below: bool = False) -> None:
        """An arrow for `flows`, with their names stacked above the point (x, y), or below it."""
        kinds = [_kind(flow) for flow in flows]
        self.arrows.append(Arrow(path, min(kinds, key=["infects", "plain", "event"].index)))
        first = y + _LINE if below else y - 7 - _LINE * (len(flows) - 1)
        self.labels += [Label(f.name, _kind(f), x, first + i * _LINE) for i, f in enumerate(flows)]


@dataclass(frozen=True)
class Diagram:
    rows: Sequence[Row]


def flow_diagram(model: Definition) -> Diagram:
    return Diagram([_lay_out(model, population) for population in model.populations])


def _lay_out(model: Definition, population: Sequence[str]) -> Row:
    links = _links(model, population)
    bridges = sorted(
        ((a, b) for a, b in links if a is not None and b is not None and abs(a - b) != 1),
        key=lambda ends: abs(ends[0] - ends[1]),
    )
    row = Row(_boxes(model, population, links, bridges))
    for (source, target), flows in links.items():
        if source is None and target is not None:
            x = row.boxes[target].centre
            row.add(f"M{x:g} {-_STUB} V-2", flows, x, -_STUB)
        elif source is not None and target is None:
            x = row.boxes[source].centre
            row.add(f"M{x:g} {_BOX_HEIGHT} v{_STUB}", flows, x, _BOX_HEIGHT + _STUB, below=True)
        elif source is not None and target is not None and abs(source - target) == 1:
            _add_straight(row, source, target, flows, paired=(target, source) in links)
    _add_bridges(row, links, bridges)
    return row


def _links(model: Definition, population: Sequence[str]) -> dict[Ends, list[Flow]]:
    """The flows of a population, gathered by their two ends."""
    place: dict[str | None, int] = {name: index for index, name in enumerate(population)}
    links = defaultdict(list)
    for flow in model.flows.values():
        for source in flow.sources or (None,):
            target = flow.target or (source if model.heads_change(flow) == 0 else None)
            if source in place or target in place:
                links[place.get(source), place.get(target)].append(flow)
    return dict(links)


def _boxes(
    model: Definition,
    population: Sequence[str],
    links: dict[Ends, list[Flow]],
    bridges: list[tuple[int, int]],
) -> list[Box]:
    """Boxes wide enough for their text and their bridges, and far enough apart for the labels between."""

    def room(*pairs: Ends) -> float:
        return _width(flow.name for ends in pairs for flow in links.get(ends, []))

    boxes, left = [], 0.0
    for index, (name, colour) in enumerate(colours_for(population).items()):
        axes = " × ".join(model.compartments[name].axes)
        ports = _PORT * sum(index in ends for ends in bridges)
        above = room((None, index), (index, index)) + 2 * (ports + _PORT)
        width = max(
            84, 1.5 * _width([name]) + 24, 0.85 * _width([axes]) + 20, above, room((index, None)) - 40
        )
        boxes.append(Box(name, axes, colour, left, width))
        left += width + max(64, room((index, index + 1), (index + 1, index)) + 30)
    return boxes


def _add_straight(row: Row, source: int, target: int, flows: Sequence[Flow], *, paired: bool) -> None:
    forward, tail, head = source < target, row.boxes[source], row.boxes[target]
    start, end = (tail.right, head.left - 2) if forward else (tail.left, head.right + 2)
    y = _BOX_HEIGHT / 2 + paired * (-7 if forward else 7)
    row.add(f"M{start:g} {y:g} H{end:g}", flows, (start + end) / 2, y, below=paired and not forward)


def _add_bridges(row: Row, links: dict[Ends, list[Flow]], bridges: list[tuple[int, int]]) -> None:
    """Short bridges are low and stand at the corners of their boxes; longer ones rise from inside them."""
    feet: dict[tuple[int, int], int] = defaultdict(int)

    def foot(place: int, side: int) -> float:
        feet[place, side] += 1
        box = row.boxes[place]
        return box.centre + side * (box.width / 2 - _PORT * feet[place, side])

    spans = {}
    for source, target in sorted(bridges, key=lambda ends: ends[0] == ends[1]):  # a loop stands innermost
        side = 1 if source < target else -1
        spans[source, target] = foot(source, side), foot(target, -side)
    taken = [(label.left, label.right, label.y - _LINE) for label in row.labels]
    for ends in bridges:
        start, end = spans[ends]
        low, high = sorted((start, end))
        y = min([-18, *(top for left, right, top in taken if left < high and low < right)]) - 8
        bend = _BEND if start < end else -_BEND
        rise, fall = f"V{y + _BEND:g} q0 {-_BEND} {bend} {-_BEND}", f"q{bend} 0 {bend} {_BEND} V-2"
        row.add(f"M{start:g} 0 {rise} H{end - bend:g} {fall}", links[ends], (start + end) / 2, y)
        taken.append((low, high, y - 7 - _LINE * len(links[ends])))


def _kind(flow: Flow) -> str:
    return "infects" if flow.infects else "event" if is_sudden(flow) else "plain"


def _width(texts: Iterable[str]) -> float:
    """The room for the longest of `texts`. East Asian letters are twice as wide."""
    lengths = (sum(2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in text) for text in texts)
    return _LETTER * max(lengths, default=0)
