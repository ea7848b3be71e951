"""The ways that a move can take: pairs of levels, hops between cells, or the levels that it gains."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epizoo.errors import InputError
from epizoo.model.definition import Definition
from epizoo.model.grid import memory_available
from epizoo.model.links import Links, Support, count_links, links_of
from epizoo.stochastic.structs import Ints
from epizoo.stochastic.writing.terms import GAINS

# Its ends, its place in two orders, and its values and running terms on each thread.
_BYTES_FOR_A_LINK = 200


@dataclass(frozen=True)
class Ways:
    """Each leaves from one of `rows` levels of `axis`, which is its `own`, and ends at some `levels`."""

    axis: str | None
    rows: int
    own: Ints
    levels: dict[str, Ints]
    links: Links | None = None

    @property
    def other(self) -> Ints:
        return self.levels[str(self.axis)]

    @cached_property
    def starts(self) -> Ints:
        return np.searchsorted(self.own, np.arange(self.rows + 1))

    @cached_property
    def by_end(self) -> Ints:
        return np.argsort(self.other, kind="stable")

    @cached_property
    def ends(self) -> Ints:
        """Where those that end at each level start in `by_end`."""
        return np.searchsorted(self.other[self.by_end], np.arange(self.rows + 1))


def ways_on(name: str, model: Definition, cells: Sequence[int]) -> Ways:
    """`name` is that of their range."""
    kind, *words = name.split()
    if not words:
        return _hops(model, cells)
    if kind == GAINS:
        sizes = [len(model.levels(axis)) for axis in words]
        levels = np.unravel_index(np.arange(math.prod(sizes)), sizes)
        return Ways(None, 1, np.zeros(math.prod(sizes), np.int64), dict(zip(words, levels, strict=True)))
    support = Support(words[0], tuple(words[1:]))
    if (count := count_links(model, support)) * _BYTES_FOR_A_LINK > memory_available():
        raise InputError(
            f"{model.name}: a law joins {count:,} pairs of levels of '{support.axis}', which would not fit "
            "in memory\n"
            "  help: give the axis a 'reach', or a shorter one; or list the pairs in a table whose default "
            "is 0"
        )
    links = links_of(model, support)
    return Ways(support.axis, len(links.axis.levels), links.own, {support.axis: links.other}, links)


def _hops(model: Definition, counts: Sequence[int]) -> Ways:
    """To the cell before and the one after in each direction. At an edge, that is the cell itself."""
    assert model.space is not None
    cell = np.arange(math.prod(counts))
    places = np.unravel_index(cell, counts, order="F")
    sides = [
        cell + (np.clip(place + step, 0, count - 1) - place) * math.prod(counts[:direction])
        for direction, (place, count) in enumerate(zip(places, counts, strict=True))
        for step in (-1, 1)
    ]
    name = model.space.name
    return Ways(name, len(cell), np.repeat(cell, len(sides)), {name: np.stack(sides, axis=1).ravel()})
