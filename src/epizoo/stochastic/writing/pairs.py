"""Laws on pairs of levels; and whether herds can be sites, so that an event costs nothing in other herds."""

from __future__ import annotations

from collections.abc import Iterator

from epizoo.model import expressions as ex
from epizoo.model.definition import Definition
from epizoo.model.expressions import Expr
from epizoo.model.infection import law_of
from epizoo.model.links import ALL, Support, is_pairwise, on_pairs, support_of
from epizoo.stochastic.writing.terms import ONE, call, product


def pairs_of(law: Expr, axis: str, model: Definition) -> Support:
    return support_of(law, axis, model) or Support(axis, (ALL,))


def split(law: Expr, axis: str) -> tuple[Expr, Expr]:
    """`law` as the product of what does not vary with the partner, and what does."""
    if ex.partner(axis) not in law.axes:
        return law, ONE
    match law:
        case ex.Call("*", factors):
            own, paired = zip(*(split(each, axis) for each in factors), strict=True)
            return product(*own), product(*paired)
        case ex.Call("/", (numerator, divisor)) if ex.partner(axis) not in divisor.axes:
            first, second = split(numerator, axis)
            return call("/", first, divisor), second
        case ex.Where(ex.InReach() as condition, then, otherwise):
            first, second = split(then, axis)
            return first, ex.Where(condition, second, otherwise)
    return ONE, law


def site_axis(model: Definition) -> str | None:
    """Space; or else the herds, if what each takes from another is a matter of that other's state alone."""
    if model.space or not model.herds:
        return model.space.name if model.space else None
    axis = model.herds.name
    for law in _paired_laws(model, axis):
        paired = split(law, axis)[1]
        parts = (
            child
            for node in on_pairs(paired, axis)
            if not isinstance(node, ex.AtPartner)
            for child in node.children
        )
        own = (each for each in parts if axis in each.axes and ex.partner(axis) not in each.axes)
        if not is_pairwise(law, axis) or any(each.reads_state for each in own):
            return None
    return axis


def _paired_laws(model: Definition, axis: str) -> Iterator[Expr]:
    for node in ex.walk(model.expressions()):
        if isinstance(node, ex.Sum) and ex.partner(axis) in node.over:
            yield node.operand
    yield from (law_of(flow) for flow in model.flows.values() if flow.across == axis)
