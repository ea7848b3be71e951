"""The pairs of levels outside which an expression is 0, so that the other pairs need cost nothing."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from epizoo.aliases import Floats
from epizoo.model import expressions as ex
from epizoo.model.definition import Definition, GroupAxis, Parameter

Indices = NDArray[np.int64]
# Besides sparse tables, which go by their names: the pairs in reach, each level with itself, and all pairs.
REACH, SAME, ALL = ".reach", ".same", ".all"


@dataclass(frozen=True)
class Support:
    """The pairs on `axis` that are in any of `parts`. It depends on a model's structure alone."""

    axis: str
    parts: tuple[str, ...]


def support_of(node: ex.Expr, axis: str, model: Definition) -> Support | None:
    """None if `node` may be other than 0 for any pair, or cannot be computed pair by pair."""
    parts = _parts(node, axis, model) if is_pairwise(node, axis) else None
    return None if parts is None else Support(axis, tuple(sorted(parts)))


def is_pairwise(node: ex.Expr, axis: str) -> bool:
    """Whether its value for a pair needs that of no other pair."""
    return not any(
        {axis, ex.partner(axis)} & set(each.over if isinstance(each, ex.Sum) else [each.axis])
        for each in on_pairs(node, axis)
        if isinstance(each, ex.Sum | ex.AtLevel)
    )


def on_pairs(node: ex.Expr, axis: str) -> Iterator[ex.Expr]:
    """The nodes of `node` that vary with the partner, and are not inside a sum over it or an `AtPartner`."""
    seen, pending = set[ex.Expr](), [node]
    while pending:
        if (each := pending.pop()) not in seen and ex.partner(axis) in each.axes:
            seen.add(each)
            yield each
            pending += () if isinstance(each, ex.AtPartner) and each.axis == axis else each.children


def _parts(root: ex.Expr, axis: str, model: Definition) -> frozenset[str] | None:
    @cache
    def parts(node: ex.Expr) -> frozenset[str] | None:
        if ex.partner(axis) not in node.axes:
            return frozenset() if node == ex.Number(0.0) else None
        match node:
            case ex.ParameterValue(name) if model.parameters[name].listed is not None:
                return frozenset({name})
            case ex.InReach(own) | ex.SameLevel(own) if own == axis:
                return frozenset({REACH if isinstance(node, ex.InReach) else SAME})
            case ex.Call("*", factors) | ex.Logic("and", factors):
                return next((each for each in map(parts, factors) if each is not None), None)
            case ex.Where(first, _, ex.Number(0.0)) if parts(first) is not None:
                return parts(first)
            case ex.Call("/" | "neg" | "sqrt" | "tanh", (first, *_)) | ex.Compare("<", ex.Number(0.0), first):
                return parts(first)
            case ex.Call("+" | "-") | ex.Logic("or") | ex.Where():
                found = [parts(each) for each in node.children[isinstance(node, ex.Where) :]]
                return None if None in found else frozenset[str]().union(*filter(None, found))
        return None

    return parts(root)


@dataclass(frozen=True, eq=False)
class Links:
    """The pairs of a support, in increasing order of their `own` level and then the `other`."""

    axis: GroupAxis
    own: Indices
    other: Indices

    @cached_property
    def distances(self) -> Floats:
        assert self.axis.positions is not None
        return np.linalg.norm(self.axis.positions[self.own] - self.axis.positions[self.other], axis=1)

    def places_in(self, table: Parameter) -> Indices:
        """Where each pair is among the values of a sparse table; one past the last if it is not listed."""
        assert table.listed is not None
        listed, wanted = (_coded(self.axis, *each) for each in (table.listed, (self.own, self.other)))
        places = np.searchsorted(listed, wanted)
        return np.where(np.append(listed, -1)[places] == wanted, places, len(listed))


def links_of(model: Definition, support: Support) -> Links:
    axis = model.axes[support.axis]
    assert isinstance(axis, GroupAxis)
    codes = [_codes_of(part, axis, model) for part in support.parts]
    whole = codes[0] if len(codes) == 1 else np.unique(np.concatenate([np.zeros(0, np.int64), *codes]))
    return Links(axis, *np.divmod(whole, len(axis.levels)))


def count_links(model: Definition, support: Support) -> int:
    """At most so many, found without listing them."""
    axis = model.axes[support.axis]
    assert isinstance(axis, GroupAxis)

    def count(part: str) -> int:
        if part == REACH:
            from scipy.spatial import KDTree

            tree = KDTree(axis.positions)
            return int(tree.count_neighbors(tree, axis.reach))
        return (
            len(axis.levels) ** (1 + (part == ALL))
            if part in (SAME, ALL)
            else model.parameters[part].values.size
        )

    return sum(map(count, support.parts))


def _coded(axis: GroupAxis, own: Indices, other: Indices) -> Indices:
    return own * len(axis.levels) + other


def _codes_of(part: str, axis: GroupAxis, model: Definition) -> Indices:
    """In increasing order."""
    levels = np.arange(len(axis.levels))
    if part == ALL:
        return np.arange(len(levels) ** 2)
    if part == SAME:
        return _coded(axis, levels, levels)
    if part == REACH:
        from scipy.spatial import KDTree

        one, other = KDTree(axis.positions).query_pairs(axis.reach, output_type="ndarray").T
        return np.sort(
            np.concatenate([_coded(axis, *each) for each in ((one, other), (other, one), (levels, levels))])
        )
    listed = model.parameters[part].listed
    assert listed is not None
    return _coded(axis, *listed)
