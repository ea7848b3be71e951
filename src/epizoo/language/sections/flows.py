"""The `flows` section: hazards, inflows, ends of clocks, events and records."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping

from epizoo.language.binding.names import Scope
from epizoo.language.binding.rules import SINGLE, Rules
from epizoo.language.binding.values import Requirement
from epizoo.language.sections.events import read_event
from epizoo.language.sections.flow_parts import (
    check_divided,
    check_gains,
    ends_of,
    on_target,
    per_head,
    shared_axis,
)
from epizoo.language.sections.records import read_records, warnings_about_records
from epizoo.language.text.diagnostics import Log, listed
from epizoo.language.text.fields import Fields
from epizoo.language.text.nodes import Entries, Node, Scalar
from epizoo.model import expressions as ir
from epizoo.model.arithmetic import Calculator
from epizoo.model.definition import ClockEnd, Definition, Event, Flow, Inflow, Records, Transition

IN_ANY_FLOW = ("from", "to", "infects")
FLOW_FORMS = {
    "rate": ("across",),
    "amount": ("batch",),
    "at_end_of": ("fraction",),
    "at": ("count", "fraction", "shape", "every", "until", "across"),
    "when": ("count", "fraction", "shape", "after", "once", "across"),
    "records": ("across",),
}
_NOT_WITH_RECORDS = ("when", "until", "fraction")
_INSTEAD = (
    "every row happens as it is written. Pick rows with 'where', or move the animals that must stay into a "
    "compartment that is not in 'from'"
)
_NEEDED_END = {"rate": ("from",), "at_end_of": ("from",), "amount": ("to",)}
FLOW_KEYS = tuple(
    dict.fromkeys([*IN_ANY_FLOW, *FLOW_FORMS, *(key for keys in FLOW_FORMS.values() for key in keys)])
)


def _fields(key: Scalar, node: Node, log: Log) -> Fields:
    return Fields(node, f"flow '{key.text}'", FLOW_KEYS, log, key.span)


def read_ends(section: Entries, scope: Scope, log: Log) -> dict[str, Flow]:
    """The flows without their laws. These come first, since a law may read the count of any flow."""
    ends = {}
    for key, node in section:
        with log.attempt():
            fields = _fields(key, node, log)
            if "from" not in fields and "to" not in fields:
                form = fields.one_of(*FLOW_FORMS)
                fields.one_of(*_NEEDED_END.get(form, ("from", "to")))
            if flow := ends_of(key.text, fields, scope, log):
                ends[key.text] = flow
    return ends


def read_flows(section: Entries, ends: Mapping[str, Flow], rules: Rules, log: Log) -> dict[str, Flow]:
    readers = {"rate": _transition, "amount": _inflow, "at_end_of": _clock_end, "records": read_records}
    flows: dict[str, Flow] = {}
    for name, flow in ends.items():
        with log.attempt():
            fields = _fields(*section.pairs[name], Log())
            if "records" in fields:
                fields.refuse(_NOT_WITH_RECORDS, "with 'records'", _INSTEAD)
            form = fields.one_of(*FLOW_FORMS)
            fields.only((*IN_ANY_FLOW, form, *FLOW_FORMS[form]), f"with '{form}'")
            flows[name] = readers.get(form, read_event)(flow, fields, rules)
    if len(flows) == len(section.pairs):
        rules.requirements += _fractions_of_ends(flows, section)
    return flows


def _transition(flow: Flow, fields: Fields, rules: Rules) -> Flow:
    return Transition(**vars(flow), rate=per_head(flow, fields, "rate", rules, "non-negative"))


def _inflow(flow: Flow, fields: Fields, rules: Rules) -> Flow:
    fields.refuse(["from"], "with 'amount', which enters from outside; a move has a 'rate'")
    amount = rules.read(
        fields, "amount", on_target(flow, fields, rules.scope), counts=True, must_be="non-negative"
    )
    check_divided(flow, fields, amount.axes, fields["amount"].span, "multiply by", rules.scope)
    batch = None
    if "batch" in fields:
        batch = rules.read(fields, "batch", SINGLE, state=False, time=False, must_be="positive")
    return Inflow(**vars(flow), amount=amount, batch=batch)


def _clock_end(flow: Flow, fields: Fields, rules: Rules) -> Flow:
    fields.one_of("from")
    axis = shared_axis("at_end_of", flow.sources, fields, rules.scope)
    fraction = per_head(flow, fields, "fraction", rules, "between 0 and 1") if "fraction" in fields else None
    check_gains(flow, fields, fraction, rules.scope)
    return ClockEnd(**vars(flow), axis=axis, fraction=fraction)


def _ends_by_source(flows: Mapping[str, Flow]) -> dict[tuple[str, str], list[ClockEnd]]:
    ends = defaultdict(list)
    for flow in flows.values():
        if isinstance(flow, ClockEnd):
            for source in flow.sources:
                ends[source, flow.axis].append(flow)
    return dict(ends)


def _whole_fraction(flow: ClockEnd) -> ir.Expr:
    fraction = flow.fraction or ir.Number(1.0)
    return ir.Sum(fraction, tuple(sorted(flow.gains))) if flow.gains else fraction


def _fractions_of_ends(flows: Mapping[str, Flow], section: Entries) -> list[Requirement]:
    return [
        Requirement(
            "fractions",
            tuple(map(_whole_fraction, ends)),
            section.key(ends[-1].name).span,
            f"the fractions of {listed(flow.name for flow in ends)}, at the end of '{axis}' in '{source}',",
        )
        for (source, axis), ends in _ends_by_source(flows).items()
    ]


def warnings_about_flows(model: Definition, section: Entries) -> Iterator[str]:
    """Flows that are valid, and unlikely to do what was meant."""
    ends, calculator = _ends_by_source(model.flows), Calculator(model.axes, model.parameters)
    for name, flow in model.flows.items():
        span = section.key(name).span
        if isinstance(flow, ClockEnd) and (flow.target, flow.axis) in ends:
            yield (
                f"{span}: flow '{name}' keeps the clock '{flow.axis}' at its end, so those who arrive in "
                f"'{flow.target}' leave it at once; give '{flow.target}' a clock of its own"
            )
        if isinstance(flow, Records):
            yield from (f"{span}: {each}" for each in warnings_about_records(flow, model.time))
        for moment in map(calculator.number, flow.at if isinstance(flow, Event) and not flow.every else ()):
            if moment is not None and moment < model.time.start:
                yield f"{span}: the event '{name}' at t = {moment:g} is before the start, so it never happens"
