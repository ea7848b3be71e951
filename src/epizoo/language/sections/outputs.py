"""The `outputs` section, and the lets that nothing uses."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable
from typing import NamedTuple

from epizoo.language.binding.binder import Context
from epizoo.language.binding.names import Scope
from epizoo.language.binding.rules import Rules
from epizoo.language.text import limits
from epizoo.language.text.diagnostics import Log, ModelError, Span, mistake
from epizoo.language.text.nodes import Entries, Node
from epizoo.model import expressions as ir
from epizoo.model.definition import levels_of

IN_OUTPUTS = Context(counts=frozenset(), reported=True)


class Output(NamedTuple):
    """One that keeps group `axes` has a series for each level, named `name[level]`."""

    axes: tuple[str, ...]
    series: dict[str, ir.Expr]


def read_outputs(section: Entries, rules: Rules, log: Log) -> dict[str, Output]:
    outputs = {}
    for key, node in section:
        with log.attempt():
            outputs[key.text] = _read_output(key.text, node, rules)
    return outputs


def _read_output(name: str, node: Node, rules: Rules) -> Output:
    scope, place = rules.scope, f"the output '{name}'"
    result = rules.bind(node, place, IN_OUTPUTS)
    rules.check_axes(result, node.span, place, {"groups": [*filter(scope.is_group, result.axes)]})
    return by_level(name, result, node.span, place, scope)


def by_level(name: str, result: ir.Expr, span: Span, place: str, scope: Scope) -> Output:
    axes = sorted(result.axes, key=lambda axis: ([*scope.axes].index(ir.declared(axis)), axis))
    levels = [levels_of(scope.axes, axis) for axis in axes]
    if math.prod(map(len, levels)) > limits.OUTPUT_SERIES:
        message = f"{place} is over the limit of {limits.OUTPUT_SERIES:,} series"
        raise mistake("E105", span, message, "sum over some of its groups")
    series = {}
    for cell in itertools.product(*map(enumerate, levels)):
        value = result
        for axis, (index, _) in zip(axes, cell, strict=True):
            value = ir.AtLevel(value, axis, index)
        series[f"{name}[{', '.join(level for _, level in cell)}]" if cell else name] = value
    return Output(tuple(axes), series)


def check_unused_lets(names: Iterable[str], rules: Rules, log: Log) -> None:
    """Checks lets as far as is possible without knowing where they would stand."""
    for name in names:
        try:
            rules.binder.fragment(rules.scope.formulas[name], f"the let '{name}'", IN_OUTPUTS)
        except ModelError as error:
            if mistakes := [each for each in error.diagnostics if each.code != "E212"]:
                log.add(ModelError(mistakes))
