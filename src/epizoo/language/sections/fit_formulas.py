"""The expressions of a fit that read only parameters: priors, and derived values."""

from __future__ import annotations

from dataclasses import fields

import numpy as np

from epizoo.language.binding.binder import Binder
from epizoo.language.binding.functions import FUNCTIONS
from epizoo.language.binding.names import Scope, written
from epizoo.language.sections.outputs import IN_OUTPUTS, by_level
from epizoo.language.text.diagnostics import Span, mistake
from epizoo.language.text.nodes import Node, Scalar
from epizoo.model import expressions as ir
from epizoo.model.entries import Range
from epizoo.model.fit_plan import free_value

_CALCULABLE = (ir.Number, ir.Call, ir.Compare, ir.Logic, ir.Where, ir.IsLevel, ir.SameLevel, ir.AtLevel)


def read_derived(key: Scalar, node: Node, scope: Scope) -> dict[str, ir.Expr]:
    """One that keeps groups has a value for each level."""
    place = f"the derived value '{key.text}'"
    formula = Binder(scope, FUNCTIONS).expression(node, place, IN_OUTPUTS)
    _check_calculable(formula, node.span, place, scope)
    return by_level(key.text, formula, node.span, place, scope).series


def read_prior(node: Node, free: Range, scope: Scope) -> ir.Expr:
    """The parameter's name means the free value itself, and other tables are read at its levels."""
    place, (name, indices) = f"the prior of '{free.key}'", free.entry
    density = _with_own_value(Binder(scope, FUNCTIONS).expression(node, place, IN_OUTPUTS), free)
    _check_calculable(density, node.span, place, scope)
    reads = [each for each in ir.walk([density]) if isinstance(each, ir.ParameterValue)]
    if reads and not any(each.name in (name, free_value(free.key).name) for each in reads):
        help = f"write it as a density of {name}, such as lognormal_pdf({name}, 0, 1)"
        raise mistake("E307", node.span, f"{place} does not read '{name}'", help)
    parameter = scope.parameters[name]
    if parameter.by and parameter.values.ndim == len(parameter.by):
        for axis, levels in zip(parameter.by, np.unravel_index(indices, parameter.values.shape), strict=True):
            if axis in density.axes and not np.ptp(levels):
                density = ir.AtLevel(density, axis, int(levels[0]))
    for axis in sorted(density.axes):
        message = f"{place} varies on '{written(axis)}', but must be a single number"
        raise mistake("E302", node.span, message, f"pick a level with at(X, {written(axis)}, LEVEL)")
    return density


def _with_own_value(node: ir.Expr, free: Range) -> ir.Expr:
    def changed(value: object) -> object:
        if isinstance(value, tuple):
            return tuple(map(changed, value))
        return _with_own_value(value, free) if isinstance(value, ir.Expr) else value

    if isinstance(node, ir.ParameterValue) and node.name == free.entry[0]:
        return free_value(free.key)
    if isinstance(node, ir.AtLevel | ir.Sum):  # here a table is read as a table
        return node
    return type(node)(*(changed(getattr(node, each.name)) for each in fields(node)))


def _check_calculable(formula: ir.Expr, span: Span, place: str, scope: Scope) -> None:
    def is_calculable(node: ir.Expr) -> bool:
        if node.coordinates or not all(map(scope.is_group, node.axes)):
            return False
        if isinstance(node, ir.ParameterValue):
            return node.name not in scope.parameters or scope.parameters[node.name].listed is None
        return isinstance(node, _CALCULABLE) or (
            isinstance(node, ir.Sum) and node.operand.axes >= {*node.over}
        )

    if not all(map(is_calculable, ir.walk([formula]))):
        help = (
            "write it with single parameters and tables by groups; not with compartments, flows, t or clocks"
        )
        raise mistake("E307", span, f"{place} can read only parameters", help)
