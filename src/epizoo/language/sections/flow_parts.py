"""What the readers of every form of flow share: its two ends, and the axes on which its law may vary."""

from __future__ import annotations

from epizoo.language.binding.names import Scope
from epizoo.language.binding.rules import Allowed, Rules
from epizoo.language.binding.values import Bound
from epizoo.language.sections.compartments import axes_of
from epizoo.language.text.diagnostics import Log, Span, each_of, mistake, suggest
from epizoo.language.text.fields import Fields, choice, distinct, scalar
from epizoo.language.text.nodes import Scalar
from epizoo.model import expressions as ir
from epizoo.model.definition import Flow, levels_of


def is_true(fields: Fields, key: str) -> bool:
    return key in fields and choice(fields[key], fields.place(key), ("true", "false")) == "true"


def ends_of(name: str, fields: Fields, scope: Scope, log: Log) -> Flow | None:
    """The flow without its law; None if its ends have a mistake."""

    def compartment(node: Scalar) -> str:
        scope.find("compartment", scope.compartments, node.text, node.span, fields.what)
        return node.text

    sources: tuple[str, ...] | None = None
    targets: tuple[str, ...] | None = None
    with log.attempt():
        names = distinct(fields["from"], fields.place("from")) if "from" in fields else []
        if "from" in fields and not names:
            raise mistake("E109", fields["from"].span, "'from' is empty", "name a compartment")
        sources = tuple(each_of(compartment, names))
    with log.attempt():
        targets = (compartment(scalar(fields["to"], fields.place("to"))),) if "to" in fields else ()
    if sources is None or targets is None:
        return None
    with log.attempt():
        if (infects := is_true(fields, "infects")) and not targets:
            fields.refuse(["infects"], "without 'to'")
        target = next(iter(targets), None)
        gains = _gains(sources, target, fields, scope)
        across = _across((*sources, *targets), fields, scope) if "across" in fields and sources else None
        return Flow(name=name, sources=sources, target=target, infects=infects, across=across, gains=gains)
    return None


def _gains(sources: tuple[str, ...], target: str | None, fields: Fields, scope: Scope) -> tuple[str, ...]:
    gains = []
    for axis in scope.compartments[target] if target else ():
        lacking = [source for source in sources if axis not in scope.compartments[source]]
        if lacking and not scope.is_clock(axis):
            if not scope.is_group(axis) or len(lacking) < len(sources) or "across" in fields:
                raise cannot_place(fields, axis, lacking[0], f"give '{lacking[0]}' the axis '{axis}' too")
            gains.append(axis)
    return tuple(gains)


def cannot_place(fields: Fields, axis: str, source: str, help: str) -> Exception:
    message = f"{fields.what} cannot say where on '{axis}' those from '{source}' arrive"
    return mistake("E304", fields["to"].span, message, help)


def _across(ends: tuple[str, ...], fields: Fields, scope: Scope) -> str:
    across, shapes = shared_axis("across", ends, fields, scope), scope.compartments
    for load in sorted({axis for end in ends for axis in shapes[end]} & set(scope.growth_groups)):
        is_kept = load in shapes[ends[-1]] and any(load in shapes[end] for end in ends[:-1])
        if across in scope.growth_groups[load] and (is_kept or "to" not in fields):
            message = f"animals cannot take '{load}' across '{across}', by which its growth varies"
            raise mistake("E306", fields["across"].span, message, "use a duration in place of the load")
    return across


def shared_axis(key: str, ends: tuple[str, ...], fields: Fields, scope: Scope) -> str:
    node = scalar(fields[key], fields.place(key))
    axis = scope.axis(node, fields.what).name
    wanted, is_right = ("groups", scope.is_group) if key == "across" else ("a clock", scope.is_clock)
    if not is_right(axis):
        message = f"'{key}' needs {wanted}, which '{axis}' is not"
        raise mistake("E308", node.span, message, suggest(axis, filter(is_right, scope.axes), "such axis"))
    for end in ends:
        if axis not in scope.compartments[end]:
            raise mistake(
                "E303", node.span, f"'{end}' has no axis '{axis}'", f"add it to the axes of '{end}'"
            )
    return axis


def per_head(flow: Flow, fields: Fields, key: str, rules: Rules, must_be: Bound) -> ir.Expr:
    """A rate or a fraction. It may vary on the axes of the sources, and on where they go."""
    fields.one_of("from")
    allowed = {limit: (*axes, *flow.ways) for limit, axes in axes_of(rules.scope, *flow.sources).items()}
    law = rules.read(fields, key, allowed, partner=flow.across, counts=True, must_be=must_be)
    check_gains(flow, fields, law, rules.scope)
    return law


def check_gains(flow: Flow, fields: Fields, law: ir.Expr | None, scope: Scope) -> None:
    for axis in flow.gains:
        if law is None or (axis not in law.axes and len(levels_of(scope.axes, axis)) > 1):
            help = f"vary its rate or fraction on '{axis}', or give '{flow.sources[0]}' that axis too"
            raise cannot_place(fields, axis, flow.sources[0], help)


def on_target(flow: Flow, fields: Fields, scope: Scope) -> Allowed:
    fields.one_of("to")
    return axes_of(scope, str(flow.target))


def check_divided(
    flow: Flow, fields: Fields, by: frozenset[str], span: Span, verb: str, scope: Scope
) -> None:
    """Arrivals must be divided `by` every group of their target."""
    for axis in filter(scope.is_group, scope.compartments[str(flow.target)]):
        levels = levels_of(scope.axes, axis)
        if len(levels) > 1 and axis not in by:
            message = f"{fields.what} does not say how its arrivals are divided by '{axis}'"
            raise mistake(
                "E305", span, message, f'{verb} a table of shares by {axis}, or is({axis}, "{levels[0]}")'
            )
