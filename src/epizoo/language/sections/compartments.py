"""The `compartments` section; and `initial` and `disease_free`, which have one form."""

from __future__ import annotations

from functools import partial

from epizoo.language.binding.names import Scope
from epizoo.language.binding.rules import SINGLE, Allowed, Rules
from epizoo.language.text.diagnostics import Log, each_of, mistake
from epizoo.language.text.fields import Fields, choice, distinct
from epizoo.language.text.nodes import Entries, Node, Scalar, to_node
from epizoo.model import expressions as ir
from epizoo.model.definition import ClockAxis, Compartment, Initial

COMPARTMENT_KEYS = ("axes", "diffusion", "within", "continuous")
INITIAL_KEYS = ("count", "shape")


def axes_of(scope: Scope, *compartments: str) -> Allowed:
    return {f"the axes of '{name}'": scope.compartments[name] for name in compartments}


def _fields(key: Scalar, node: Node, log: Log) -> Fields:
    full = node if isinstance(node, Entries) else to_node({"axes": node}, node.span)
    return Fields(full, f"compartment '{key.text}'", COMPARTMENT_KEYS, log, key.span)


def read_compartment_axes(section: Entries, scope: Scope, log: Log) -> dict[str, tuple[str, ...]]:
    shapes = {}
    for key, node in section:
        with log.attempt():
            fields = _fields(key, node, log)
            place, has_axes = fields.place("axes"), "axes" in fields or "continuous" not in fields
            axes = each_of(
                partial(scope.axis, place=place), distinct(fields["axes"], place) if has_axes else []
            )
            shapes[key.text] = scope.ordered({axis.name for axis in axes})
    return shapes


def read_compartments(section: Entries, rules: Rules, log: Log) -> dict[str, Compartment]:
    compartments = {}
    for name in rules.scope.compartments:
        with log.attempt():
            compartments[name] = _read_compartment(name, _fields(*section.pairs[name], log), rules)
    return compartments


def _read_compartment(name: str, fields: Fields, rules: Rules) -> Compartment:
    scope = rules.scope
    axes = scope.compartments[name]
    for load in (scope.axes[axis] for axis in axes):
        laws = [load.growth, load.entry] if isinstance(load, ClockAxis) else []
        if missing := scope.ordered({axis for law in laws if law for axis in law.axes} - set(axes)):
            message = (
                f"'{name}' has the load '{load.name}', which varies by '{missing[0]}', but not that axis"
            )
            raise mistake("E306", fields["axes"].span, message, f"add '{missing[0]}' to its axes")
    continuous = None
    if "continuous" in fields:
        continuous = choice(fields["continuous"], fields.place("continuous"), ("true", "false")) == "true"
    if not scope.space or scope.space.name not in axes:
        fields.only(["axes", "continuous"], "without a space axis")
        return Compartment(name, axes, continuous=continuous)
    diffusion = within = None
    log = Log()
    with log.attempt():
        if "diffusion" in fields:
            diffusion = rules.read(
                fields, "diffusion", axes_of(scope, name), must_be="a diffusion coefficient"
            )
    with log.attempt():
        if "within" in fields:
            place = {"space": [scope.space.name]}
            within = rules.read(fields, "within", place, state=False, time=False, must_be="between 0 and 1")
    log.raise_errors()
    return Compartment(name, axes, diffusion, within, continuous)


def read_initial(section: Entries, rules: Rules, log: Log, name: str = "initial") -> dict[str, Initial]:
    scope, initial = rules.scope, {}
    for key, node in section:
        with log.attempt():
            scope.find("compartment", scope.compartments, key.text, key.span, f"'{name}'")
            initial[key.text] = _read_initial(key, node, rules, log)
    return initial


def _read_initial(key: Scalar, node: Node, rules: Rules, log: Log) -> Initial:
    what, allowed = f"'{key.text}' at the start", axes_of(rules.scope, key.text)
    if not isinstance(node, Entries):
        fields = Fields(to_node({"density": node}, node.span), what, ["density"], log)
        return Initial(rules.read(fields, "density", allowed, state=False, must_be="non-negative"))
    fields = Fields(node, what, INITIAL_KEYS, log, key.span)
    shape: ir.Expr = ir.Number(1.0)
    with log.attempt():
        if "shape" in fields:
            shape = rules.read(fields, "shape", allowed, state=False, must_be="non-negative")
    return Initial(shape, rules.read(fields, "count", SINGLE, state=False, must_be="non-negative"))
