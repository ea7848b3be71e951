"""Densities from which animals are drawn, as products of parts that can each be drawn from by itself."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from epizoo.model import expressions as ex
from epizoo.model.expressions import Expr
from epizoo.stochastic.writing.lowering import Lowering, connected, operands
from epizoo.stochastic.writing.terms import Entry, Table, call, product


@dataclass(frozen=True)
class Part:
    """A density on the time spent on `clocks`; with none, a weight for each level and site."""

    clocks: tuple[str, ...]
    density: Expr


def parts_of(
    shape: Expr, clocks: Sequence[str], lowering: Lowering, compartment: str | None = None
) -> list[Part]:
    """`shape`, which is a density on `clocks`; and on the area of each cell, if `compartment` has space."""

    def reads(node: Expr) -> frozenset[str]:
        return frozenset(each.name for each in node.coordinates if each.on)

    inside, parts = lowering.place(compartment), []
    for factors in connected(_factors(shape), reads):
        whole = product(*factors)
        own = tuple(clock for clock in clocks if clock in reads(whole))
        stretches = (lowering.stretch(clock, inside) for clock in own)
        parts.append(Part(own, product(lowering.mean_in_cell(whole, inside), *stretches)))
    parts += [
        Part((clock,), lowering.stretch(clock, inside)) for clock in clocks if clock not in reads(shape)
    ]
    weight = product(*(part.density for part in parts if not part.clocks))
    if compartment and lowering.model.space and lowering.has_sites(compartment):
        area = call("*", Entry(Table("area")), lowering.cover(inside))
        weight = call("where", call("<", 0, area), product(weight, area), 0)
    return [Part((), weight), *(part for part in parts if part.clocks)]


def _factors(node: Expr) -> Iterator[Expr]:
    match node:
        case ex.Call("*", parts) if node.coordinates:
            for part in parts:
                yield from _factors(part)
        case _:
            yield from operands(node, "and")
