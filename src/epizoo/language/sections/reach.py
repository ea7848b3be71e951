"""Kernels and rings that the `reach` of their axis cuts short."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from epizoo.aliases import Floats
from epizoo.language.text.nodes import Entries
from epizoo.model import expressions as ir
from epizoo.model.arithmetic import Calculator
from epizoo.model.definition import Definition, GroupAxis, Parameter, expressions_in

# A kernel that keeps this share of its peak is cut short. An exponential one then loses 6% of its weight.
_FAR_FROM_ZERO = 0.01
# The peak is sought from this share of the reach on, since a power of the distance has none.
_NEAREST = 0.05
_SAMPLES = 200
_DISTANCE = ir.ParameterValue(".distance", ())


def warnings_about_reach(model: Definition, document: Entries) -> Iterator[str]:
    owners = {("flow", name): expressions_in([flow]) for name, flow in model.flows.items()}
    for name, root in model.outputs.items():
        owners.setdefault(("output", name.partition("[")[0]), []).append(root)
    for (kind, name), roots in owners.items():
        for node in ir.walk(roots):
            if isinstance(node, ir.Where) and isinstance(node.condition, ir.InReach):
                axis = model.axes[node.condition.axis]
                assert isinstance(axis, GroupAxis)
                if (share := _share_beyond(node.then, axis, model)) > _FAR_FROM_ZERO:
                    yield (
                        f"{document.section(kind + 's').key(name).span}: {kind} '{name}' is cut off at the "
                        f"reach of '{axis.name}', {axis.reach:g}, though farther out its function of the "
                        f"distance still has {share:.0%} of its peak. To take in those levels, lengthen "
                        "'reach'"
                    )
                    break


def _share_beyond(kernel: ir.Expr, axis: GroupAxis, model: Definition) -> float:
    """The kernel's largest value out of reach over its largest of all; 0 if only a run can tell."""
    assert axis.positions is not None and axis.reach is not None
    widest, beyond = math.hypot(*np.ptp(axis.positions, axis=0)), axis.reach * (1 + 1e-9)
    if widest <= beyond:
        return 0.0
    near, far = (
        np.linspace(_NEAREST * axis.reach, axis.reach, _SAMPLES),
        np.geomspace(beyond, widest, _SAMPLES),
    )
    values = _at_distances(kernel, np.append(near, far), axis, model)
    return float(values[_SAMPLES:].max() / values.max()) if values.any() else 0.0


def _at_distances(kernel: ir.Expr, distances: Floats, axis: GroupAxis, model: Definition) -> Floats:
    """Its size between two levels. A table counts as its largest value, and what a run decides as 1."""
    sampled = Parameter(_DISTANCE.name, distances, by=(_DISTANCE.name,))
    largest = {
        name: replace(
            each, values=np.asarray(np.fmax.reduce(each.values, None, initial=-np.inf)), by=(), listed=None
        )
        for name, each in model.parameters.items()
    }
    calculator = Calculator({}, largest | {sampled.name: sampled})

    def plain(node: ir.Expr) -> ir.Expr:
        match node:
            case ir.Distance(name) if name == axis.name:
                return ir.Number(1.0) if isinstance(node, ir.InReach) else _DISTANCE
            case ir.SameLevel():
                return ir.Number(0.0)
            case ir.ParameterValue(name):
                return ir.ParameterValue(name, ())
            case ir.AtPartner(operand) | ir.AtLevel(operand) | ir.Sum(operand):
                return operand
        return node

    @cache
    def settled(node: ir.Expr) -> ir.Expr:
        """Only the largest unknown parts become 1, so that `I > 5` is taken as true."""
        if _DISTANCE not in ir.walk([node]):
            return node if calculator.values(node) else ir.Number(1.0)
        return ir.with_children(node, settled)

    found = calculator.values(settled(ir.rewritten(kernel, plain)))
    values = np.broadcast_to(found.array if found else 0.0, distances.shape)
    return np.abs(np.nan_to_num(values, posinf=0, neginf=0))
