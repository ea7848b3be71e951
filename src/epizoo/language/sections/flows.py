"""The `flows` section: hazards, inflows, ends of clocks and events."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from epizoo.language.binding.rules import SINGLE, Allowed, Rules
from epizoo.language.binding.values import Bound, Requirement
from epizoo.language.sections.compartments import axes_of
from epizoo.language.text.diagnostics import Log, Span, each_of, listed, mistake, suggest
from epizoo.language.text.fields import Fields, choice, distinct, scalar
from epizoo.language.text.nodes import Entries, Scalar
from epizoo.language.text.syntax import Term, parse
from epizoo.model import expressions as ir
from epizoo.model.arithmetic import Calculator
from epizoo.model.definition import ClockEnd, Definition, Event, Flow, Inflow, Transition, levels_of

_COMMON = ("from", "to", "infects")
_FORMS = {
    "rate": ("across",),
    "amount": ("batch",),
    "at_end_of": ("fraction",),
    "at": ("count", "fraction", "shape", "every", "until"),
}
_KEYS = tuple(dict.fromkeys([*_COMMON, *_FORMS, *(key for keys in _FORMS.values() for key in keys)]))


def read_flows(section: Entries, rules: Rules, log: Log) -> dict[str, Flow]:
    flows = {}
    for key, node in section:
        with log.attempt():
            flows[key.text] = _FlowReader(
                Fields(node, f"flow '{key.text}'", _KEYS, log, key.span), rules
            ).read(key.text)
    if len(flows) == len(section.pairs):
        rules.requirements += _fractions_of_ends(flows, section)
    return flows


class _FlowReader:
    """Reads one flow. A mistake in one of its parts does not hide those in the others."""

    def __init__(self, fields: Fields, rules: Rules) -> None:
        self.fields, self.rules, self.scope = fields, rules, rules.scope
        self.log = Log()
        self.sources: tuple[str, ...] = ()
        self.target: str | None = None

    def read(self, name: str) -> Flow:
        fields, infects = self.fields, False
        with self.log.attempt():
            if "from" in fields:
                self.sources = self._read_sources()
        with self.log.attempt():
            if "to" in fields:
                self.target = self._compartment(scalar(fields["to"], fields.place("to")))
        with self.log.attempt():
            self._check_move()
            infects = self._read_infects()
        with self.log.attempt():
            form = fields.one_of(*_FORMS)
            fields.only((*_COMMON, form, *_FORMS[form]), f"with '{form}'")
            kind, read = {
                "rate": (Transition, self._transition),
                "amount": (Inflow, self._inflow),
                "at_end_of": (ClockEnd, self._clock_end),
                "at": (Event, self._event),
            }[form]
            parts = read()
        self.log.raise_errors()
        return kind(name=name, sources=self.sources, target=self.target, infects=infects, **parts)

    def _read_sources(self) -> tuple[str, ...]:
        names = distinct(self.fields["from"], self.fields.place("from"))
        if not names:
            raise mistake("E109", self.fields["from"].span, "'from' is empty", "name a compartment")
        return tuple(each_of(self._compartment, names))

    def _compartment(self, name: Scalar) -> str:
        self.scope.find("compartment", self.scope.compartments, name.text, name.span, self.fields.what)
        return name.text

    def _read_infects(self) -> bool:
        fields = self.fields
        if (
            "infects" not in fields
            or choice(fields["infects"], fields.place("infects"), ("true", "false")) == "false"
        ):
            return False
        if "to" not in fields:
            fields.refuse(["infects"], "without 'to'")
        return True

    def _check_move(self) -> None:
        for source in self.sources:
            for axis in self._target_axes():
                if axis not in self.scope.compartments[source] and not self.scope.is_clock(axis):
                    message = f"{self.fields.what} cannot say where on '{axis}' those from '{source}' arrive"
                    raise mistake(
                        "E304", self.fields["to"].span, message, f"give '{source}' the axis '{axis}' too"
                    )

    def _target_axes(self) -> tuple[str, ...]:
        return self.scope.compartments[self.target] if self.target else ()

    def _on_sources(self) -> Allowed:
        self.fields.one_of("from")
        return axes_of(self.scope, *self.sources)

    def _on_target(self) -> Allowed:
        self.fields.one_of("to")
        return axes_of(self.scope, self.target) if self.target else {}

    def _shared_axis(self, key: str, ends: tuple[str | None, ...]) -> str:
        node = scalar(self.fields[key], self.fields.place(key))
        axis = self.scope.axis(node, self.fields.what).name
        wanted, is_right = (
            ("groups", self.scope.is_group) if key == "across" else ("a clock", self.scope.is_clock)
        )
        if not is_right(axis):
            message = f"'{key}' needs {wanted}, which '{axis}' is not"
            raise mistake(
                "E308", node.span, message, suggest(axis, filter(is_right, self.scope.axes), "such axis")
            )
        for end in ends:
            if end and axis not in self.scope.compartments[end]:
                raise mistake(
                    "E303", node.span, f"'{end}' has no axis '{axis}'", f"add it to the axes of '{end}'"
                )
        return axis

    def _transition(self) -> dict[str, Any]:
        allowed, across = self._on_sources(), None
        if "across" in self.fields:
            across = self._shared_axis("across", (*self.sources, self.target))
            allowed = {limit: (*axes, ir.partner(across)) for limit, axes in allowed.items()}
            self._check_loads_can_cross(across)
        return {
            "rate": self.rules.read(self.fields, "rate", allowed, partner=across, must_be="non-negative"),
            "across": across,
        }

    def _check_loads_can_cross(self, across: str) -> None:
        shapes = self.scope.compartments
        kept = {
            axis
            for source in self.sources
            for axis in shapes[source]
            if axis in shapes[self.target or source]
        }
        for load in sorted(kept):
            if across in self.scope.growth_groups.get(load, ()):
                message = f"animals cannot take '{load}' across '{across}', by which its growth varies"
                raise mistake(
                    "E306", self.fields["across"].span, message, "use a duration in place of the load"
                )

    def _inflow(self) -> dict[str, Any]:
        self.fields.refuse(["from"], "with 'amount', which enters from outside; a move has a 'rate'")
        amount = self.rules.read(self.fields, "amount", self._on_target(), must_be="non-negative")
        self._check_divided(amount, self.fields["amount"].span)
        if "batch" not in self.fields:
            return {"amount": amount}
        batch = self.rules.read(self.fields, "batch", SINGLE, state=False, time=False, must_be="positive")
        return {"amount": amount, "batch": batch}

    def _check_divided(self, arrivals: ir.Expr | None, span: Span) -> None:
        for axis in filter(self.scope.is_group, self._target_axes()):
            levels = levels_of(self.scope.axes, axis)
            if len(levels) > 1 and (arrivals is None or axis not in arrivals.axes):
                message = f"{self.fields.what} does not say how its arrivals are divided by '{axis}'"
                verb = "multiply by" if arrivals else "add a 'shape':"
                raise mistake(
                    "E305", span, message, f'{verb} a table of shares by {axis}, or is({axis}, "{levels[0]}")'
                )

    def _clock_end(self) -> dict[str, Any]:
        allowed = self._on_sources()
        parts: dict[str, Any] = {"axis": self._shared_axis("at_end_of", self.sources)}
        if "fraction" in self.fields:
            parts["fraction"] = self.rules.read(self.fields, "fraction", allowed, must_be="between 0 and 1")
        return parts

    def _event(self) -> dict[str, Any]:
        fields, read = self.fields, self.rules.read
        if "every" not in fields:
            fields.refuse(["until"], "without 'every'")
        parts: dict[str, Any] = {}
        for key in ("at", "every", "until"):
            with self.log.attempt():
                if key in fields:
                    bound: Bound = "positive" if key == "every" else "finite"
                    parts[key] = read(fields, key, SINGLE, state=False, time=False, must_be=bound)
        if "every" in parts:
            parts["months"] = self._months_in(parse(scalar(fields["every"], fields.place("every"))))
        if "from" in fields:
            fields.refuse(["shape"], "with 'from', from which it draws in proportion")
            if fields.one_of("count", "fraction") == "fraction":
                return parts | {
                    "fraction": read(fields, "fraction", self._on_sources(), must_be="between 0 and 1")
                }
        else:
            fields.refuse(["fraction"], "without 'from'")
            allowed = self._on_target()
            if "shape" in fields:
                parts["shape"] = read(fields, "shape", allowed, state=False, must_be="non-negative")
            self._check_divided(
                parts.get("shape"), fields["shape"].span if "shape" in fields else fields.span
            )
        return parts | {"count": read(fields, "count", SINGLE, must_be="non-negative")}

    def _months_in(self, term: Term) -> int:
        """The months in the word `year` or `month`, if `term` is a multiple of one; or else 0."""
        if term.kind == "chain" and set(term.operators) <= {"*", "/"}:
            signed = zip(("*", *term.operators), term.operands, strict=True)
            found = [months for sign, each in signed if sign == "*" and (months := self._months_in(each))]
            return found[0] if len(found) == 1 else 0
        if term.kind == "name" and isinstance(formula := self.scope.formulas.get(term.word), Scalar):
            return self._months_in(parse(formula))
        return {"year": 12, "month": 1}.get(term.word, 0) if term.kind == "name" else 0


def _ends_by_source(flows: Mapping[str, Flow]) -> dict[tuple[str, str], list[ClockEnd]]:
    ends = defaultdict(list)
    for flow in flows.values():
        if isinstance(flow, ClockEnd):
            for source in flow.sources:
                ends[source, flow.axis].append(flow)
    return dict(ends)


def _fractions_of_ends(flows: Mapping[str, Flow], section: Entries) -> list[Requirement]:
    return [
        Requirement(
            "fractions",
            tuple(flow.fraction or ir.Number(1.0) for flow in ends),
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
        if isinstance(flow, Event) and flow.every is None:
            moment = calculator.number(flow.at)
            if moment is not None and moment < model.time.start:
                yield f"{span}: the event '{name}' at t = {moment:g} is before the start, so it never happens"
