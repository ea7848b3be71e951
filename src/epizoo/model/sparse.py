"""A model rewritten so that what is 0 for most pairs of levels is computed on its links alone.

The links of each support are one more axis. Three kinds of node lead onto that axis and back from it, and
between them an expression is what it was.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from epizoo.model import expressions as ex
from epizoo.model.definition import Definition, Flow, GroupAxis
from epizoo.model.infection import law_key, law_of
from epizoo.model.links import SAME, Links, Support, links_of, support_of

_WIDEST_BLOCK = 8


@dataclass(frozen=True, eq=False, repr=False)
class OfLink(ex.Expr):
    """`Distance`, `InReach` or `SameLevel` on the axis `links`."""

    fact: Literal["distance", "in_reach", "same"]
    links: str

    @cached_property
    def axes(self) -> frozenset[str]:
        return frozenset({self.links})


@dataclass(frozen=True, eq=False, repr=False)
class OnLinks(ex.Expr):
    """The operand at the two levels of each link."""

    operand: ex.Expr
    links: str

    @cached_property
    def axes(self) -> frozenset[str]:
        axis = ex.declared(self.links)
        return self.operand.axes - {axis, ex.partner(axis)} | {self.links}


@dataclass(frozen=True, eq=False, repr=False)
class OverLinks(ex.Expr):
    """For each level, the sum of the operand over its own links."""

    operand: ex.Expr
    links: str

    @cached_property
    def axes(self) -> frozenset[str]:
        return self.operand.axes - {self.links} | {ex.declared(self.links)}


@dataclass(frozen=True, eq=False)
class Blocks(Links):
    """Links in blocks of one length and one own level. `shares` has a row for each block.

    A block is filled up with copies of its last link, among which that link's weight is shared out by
    halving, so that whole numbers add up exactly. A mask would cost a branch for each link.
    """

    shares: NDArray[np.float32]

    @classmethod
    def of(cls, links: Links) -> Blocks:
        ranks = np.arange(len(links.own)) - np.searchsorted(links.own, links.own)
        # The copies then add less than half to the links.
        width = int(np.clip(len(ranks) // np.count_nonzero(ranks == 0) // 2, 1, _WIDEST_BLOCK))
        firsts, places = np.flatnonzero(ranks % width == 0)[:, None], np.arange(width)
        last = np.diff(firsts, axis=0, append=len(ranks)) - 1
        halvings = np.maximum(np.minimum(places + 1, width - 1) - last, 0)
        order = (firsts + np.minimum(places, last)).ravel()
        return cls(links.axis, links.own[order], links.other[order], (0.5**halvings).astype(np.float32))


class Linked(NamedTuple):
    model: Definition
    links: Mapping[str, Blocks]

    @property
    def sizes(self) -> dict[str, int]:
        return {name: len(each.own) for name, each in self.links.items()}


@lru_cache(maxsize=2)
def linked(model: Definition) -> Linked:
    """As `on_links`, with the links listed."""

    def listed(support: Support) -> Links:
        # An axis needs a cell, and pairs outside a support add nothing.
        found = links_of(model, support)
        return found if len(found.own) else links_of(model, Support(support.axis, (SAME,)))

    sparse, supports = on_links(model)
    return Linked(sparse, {name: Blocks.of(listed(support)) for name, support in supports.items()})


def on_links(model: Definition) -> tuple[Definition, dict[str, Support]]:
    """The rewritten model, and the support of each new axis."""
    supports: dict[str, Support] = {}
    nodes = ex.walk(model.expressions())
    if not any(isinstance(node, ex.InReach | ex.SameLevel) or _is_listed(node, model) for node in nodes):
        return model, supports

    def links_for(node: ex.Expr, axis: str) -> str | None:
        support = support_of(node, axis, model) if _may_be_linked(axis, model) else None
        if support is None or not support.parts:
            return None
        name = f"{axis}.links({' '.join(support.parts)})"
        supports[name] = support
        return name

    def summed(node: ex.Expr) -> ex.Expr:
        if not isinstance(node, ex.Sum):
            return node
        for other in (each for each in node.over if each == ex.partner(ex.declared(each))):
            if links := links_for(node.operand, ex.declared(other)):
                total = OverLinks(_pair_by_pair(node.operand, links, model), links)
                rest = tuple(each for each in node.over if each != other)
                return ex.Sum(total, rest) if rest else total
        return node

    def crossing(flow: Flow) -> Flow:
        if flow.across and (key := law_key(flow)) and (links := links_for(law_of(flow), flow.across)):
            return replace(flow, **{key: _pair_by_pair(law_of(flow), links, model)})  # type: ignore[arg-type]
        return flow

    mixed = model.rewritten(lambda root: ex.rewritten(root, summed))
    flows = {name: crossing(flow) for name, flow in mixed.flows.items()}
    outputs = {name: ex.rewritten(root, summed) for name, root in model.outputs.items()}
    return replace(mixed, flows=flows, outputs=outputs), supports


def _is_listed(node: ex.Expr, model: Definition) -> bool:
    return isinstance(node, ex.ParameterValue) and model.parameters[node.name].listed is not None


def _may_be_linked(axis: str, model: Definition) -> bool:
    """Inheritance and the cells of a load read a level by its place on the axis itself."""
    group = model.axes[axis]
    plain = isinstance(group, GroupAxis) and not group.alleles
    return plain and not any(axis in model.growth_axes(clock.name) for clock in model.clocks)


def _pair_by_pair(root: ex.Expr, links: str, model: Definition) -> ex.Expr:
    axis = ex.declared(links)

    @cache
    def moved(node: ex.Expr) -> ex.Expr:
        if ex.partner(axis) not in node.axes:
            return OnLinks(node, links) if axis in node.axes else node
        match node:
            case ex.InReach():
                return OfLink("in_reach", links)
            case ex.Distance():
                return OfLink("distance", links)
            case ex.SameLevel():
                return OfLink("same", links)
            case ex.ParameterValue(name) if _is_listed(node, model):
                return ex.ParameterValue(name, (links,))
            case ex.ParameterValue() | ex.IsLevel():
                return OnLinks(node, links)
            case ex.AtPartner(_, own) if own == axis:
                return OnLinks(node, links)
        return ex.with_children(node, moved)

    return moved(root)
