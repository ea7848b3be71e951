"""Flows that are events: at given times, or when a condition turns true."""

from __future__ import annotations

from functools import cache
from typing import Any

from epizoo.language.binding.names import Scope
from epizoo.language.binding.rules import SINGLE, Allowed, Rules
from epizoo.language.binding.values import Bound
from epizoo.language.sections.flow_parts import check_divided, check_gains, is_true, on_target, per_head
from epizoo.language.text.diagnostics import Log, each_of, mistake
from epizoo.language.text.fields import Fields, scalar, scalars
from epizoo.language.text.nodes import Node, Scalar, to_node
from epizoo.language.text.syntax import Term, parse
from epizoo.model import expressions as ir
from epizoo.model.definition import Event, Flow
from epizoo.model.forcing import T


def read_event(flow: Flow, fields: Fields, rules: Rules) -> Event:
    log = Log()
    parts: dict[str, Any] = {}
    levels: frozenset[str] = frozenset()
    if "when" in fields:
        parts = _trigger(flow, fields, rules)
        levels = parts["when"].axes
    else:
        with log.attempt():
            parts = _times(fields, rules)
    with log.attempt():
        parts |= (_departures if flow.sources else _arrivals)(flow, fields, levels, rules)
    log.raise_errors()
    return Event(**vars(flow), **parts)


def _time(fields: Fields, key: str, must_be: Bound, rules: Rules, node: Node | None = None) -> ir.Expr:
    if node is not None:
        fields = Fields(to_node({key: node}, node.span), fields.what, [key], Log())
    return rules.read(fields, key, SINGLE, state=False, time=False, must_be=must_be)


def _times(fields: Fields, rules: Rules) -> dict[str, Any]:
    if "every" not in fields:
        fields.refuse(["until"], "without 'every'")
    parts: dict[str, Any] = {}
    log = Log()
    with log.attempt():
        if not (nodes := scalars(fields["at"], fields.place("at"))):
            raise mistake("E109", fields["at"].span, "'at' is empty", "give a time")
        parts["at"] = tuple(each_of(lambda node: _time(fields, "at", "finite", rules, node), nodes))
    with log.attempt():
        if "until" in fields:
            parts["until"] = _time(fields, "until", "finite", rules)
    with log.attempt():
        if "every" in fields:
            parts["every"] = _time(fields, "every", "positive", rules)
            parts["months"] = _months_in(parse(scalar(fields["every"], fields.place("every"))), rules.scope)
    log.raise_errors()
    return parts


def _trigger(flow: Flow, fields: Fields, rules: Rules) -> dict[str, Any]:
    scope, ends = rules.scope, flow.sources or (str(flow.target),)
    fields.one_of("from" if flow.sources else "to")
    allowed = {f"the groups of '{end}'": [*filter(scope.is_group, scope.compartments[end])] for end in ends}
    when = rules.read(fields, "when", allowed, counts=True)
    if not _is_condition(when):
        help = "write a comparison, such as total(I) >= 5"
        raise mistake("E109", fields["when"].span, f"{fields.place('when')} is no condition", help)
    if any(
        _slides(node, scope) for each in ir.walk([when]) if ir.is_equality(each) for node in each.children
    ):
        message = f"{fields.place('when')} asks for an equality in time, which holds for no length of time"
        help = "for an event at a known time write 'at: TIME' in place of 'when'; or compare with >= or <="
        raise mistake("E307", fields["when"].span, message, help)
    after = _time(fields, "after", "non-negative", rules) if "after" in fields else None
    return {"when": when, "after": after, "once": is_true(fields, "once")}


def _is_condition(node: ir.Expr) -> bool:
    if isinstance(node, ir.Call) and node.function in ("*", "min", "max"):
        return all(map(_is_condition, node.arguments))
    return isinstance(node, ir.Compare | ir.Logic | ir.Season)


def _slides(root: ir.Expr, scope: Scope) -> bool:
    """Whether it varies with `t` other than in steps."""

    @cache
    def slides(node: ir.Expr) -> bool:
        match node:
            case ir.Compare() | ir.Logic() | ir.Season() | ir.Call("floor"):
                return False
            case ir.ParameterValue(name) if scope.parameters[name].interpolate == "step":
                return False
        return node == T or any(map(slides, node.children))

    return slides(root)


def _count(flow: Flow, fields: Fields, levels: frozenset[str], rules: Rules) -> ir.Expr:
    axes = [*levels, *([flow.across, *flow.ways] if flow.across else [])]
    words = "the axis that it crosses" if flow.across else "the groups of its condition"
    allowed: Allowed = {words: axes} if axes else SINGLE
    ends = flow.sources or (str(flow.target),)
    cures = {
        axis: (
            f"a count may vary by {axis} only if the event has a 'when' that does, so that each {axis} is "
            "set off by itself, as in 'when: size < wanted, count: wanted - size'. For one count, write "
            f"sum(X, {axis})"
        )
        for axis in rules.scope.compartments[ends[0]]
        if rules.scope.is_group(axis)
    }
    return rules.read(
        fields, "count", allowed, partner=flow.across, counts=True, must_be="non-negative", cures=cures
    )


def _departures(flow: Flow, fields: Fields, levels: frozenset[str], rules: Rules) -> dict[str, Any]:
    fields.refuse(["shape"], "with 'from', from which it draws in proportion")
    if fields.one_of("count", "fraction") == "fraction":
        return {"fraction": per_head(flow, fields, "fraction", rules, "between 0 and 1")}
    check_gains(flow, fields, None, rules.scope)
    return {"count": _count(flow, fields, levels, rules)}


def _arrivals(flow: Flow, fields: Fields, levels: frozenset[str], rules: Rules) -> dict[str, Any]:
    fields.refuse(["fraction", "across"], "without 'from'")
    allowed, scope = on_target(flow, fields, rules.scope), rules.scope
    count, verb = _count(flow, fields, levels, rules), "add a 'shape':"
    if "when" in fields:
        verb = f"to restock each level by itself, let the condition vary by level. Or {verb}"
    if "shape" in fields:
        shape = rules.read(fields, "shape", allowed, state=False, must_be="non-negative")
        check_divided(flow, fields, levels | shape.axes, fields["shape"].span, "multiply by", scope)
    else:
        shape = None
        check_divided(flow, fields, levels, fields.span, verb, scope)
    return {"shape": shape, "count": count}


def _months_in(term: Term, scope: Scope) -> int:
    """The months in the word `year` or `month`, if `term` is a multiple of one; or else 0."""
    if term.kind == "chain" and set(term.operators) <= {"*", "/"}:
        signed = zip(("*", *term.operators), term.operands, strict=True)
        found = [months for sign, each in signed if sign == "*" and (months := _months_in(each, scope))]
        return found[0] if len(found) == 1 else 0
    if term.kind == "name" and isinstance(formula := scope.formulas.get(term.word), Scalar):
        return _months_in(parse(formula), scope)
    return {"year": 12, "month": 1}.get(term.word, 0) if term.kind == "name" else 0
