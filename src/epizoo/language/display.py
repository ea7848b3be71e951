"""A model in plain text, for people: its axes, parameters, flows and the equations that they make."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from epizoo.language.binding.names import written
from epizoo.language.source import Source
from epizoo.language.text.nodes import Entries, Items, Node, Scalar
from epizoo.language.text.syntax import parse
from epizoo.model.definition import (
    MANY_LEVELS,
    Axis,
    ClockAxis,
    ClockEnd,
    Compartment,
    Definition,
    Flow,
    GroupAxis,
    Inflow,
    Parameter,
    Records,
    Transition,
    is_sudden,
)
from epizoo.model.entries import class_label, entry_labels

_ENTRIES_IN_A_LINE, _MOST_ENTRIES = 10, 24
_LAW_KEYS = (
    *("rate", "across", "amount", "batch", "at_end_of", "count", "fraction", "shape"),
    *("at", "every", "until", "when", "after", "once"),
)


@dataclass(frozen=True)
class AxisText:
    """`kind` is groups, genotypes, age, duration, load or space."""

    name: str
    kind: str
    text: str


@dataclass(frozen=True)
class ParameterText:
    """`value` is one line. A table has the labels and values of its first `entries`, and so many `more`.

    The entries of a long table by herd are a few figures that sum it up.
    """

    name: str
    value: str
    about: str
    by: tuple[str, ...] = ()
    entries: tuple[tuple[str, str], ...] = ()
    more: int = 0
    is_sparse: bool = False


@dataclass(frozen=True)
class Formula:
    name: str
    text: str


@dataclass(frozen=True)
class FlowText:
    """`kind` is rate, inflow, end or event, and `law` is as written: "rate beta * total(I)"."""

    name: str
    kind: str
    sources: tuple[str, ...]
    target: str | None
    law: str
    infects: bool


@dataclass(frozen=True)
class Equation:
    """A compartment's equation, and its `conditions`: at the start, at the ends of its axes and at events."""

    compartment: str
    axes: tuple[str, ...]
    text: str
    conditions: tuple[str, ...]


@dataclass(frozen=True)
class Description:
    axes: tuple[AxisText, ...]
    parameters: tuple[ParameterText, ...]
    lets: tuple[Formula, ...]
    flows: tuple[FlowText, ...]
    equations: tuple[Equation, ...]
    outputs: tuple[Formula, ...]


def describe(source: Source) -> Description:
    model, section = source.definition, source.document.section
    writer = _Equations(model, source.document)
    return Description(
        axes=tuple(_axis(axis, section("axes").section(name)) for name, axis in model.axes.items()),
        parameters=tuple(_parameter(parameter, model) for parameter in model.parameters.values()),
        lets=tuple(Formula(key.text, _text(node)) for key, node in section("let")),
        flows=tuple(_flow(flow, section("flows").section(name)) for name, flow in model.flows.items()),
        equations=tuple(writer.equation(compartment) for compartment in model.compartments.values()),
        outputs=tuple(Formula(key.text, _text(node)) for key, node in section("outputs")),
    )


def _text(node: Node) -> str:
    if isinstance(node, Items):
        return ", ".join(map(_text, node.items))
    assert isinstance(node, Scalar)
    return " ".join(node.text.split())


def _factor(node: Node) -> str:
    """The expression, in parentheses unless it is a single name, number or call."""
    assert isinstance(node, Scalar)
    term = parse(node)
    text = " ".join(term.text.split())
    return f"({text})" if term.kind in ("chain", "prefix") else text


def _axis(axis: Axis, entries: Entries) -> AxisText:
    if isinstance(axis, GroupAxis):
        return AxisText(axis.name, "genotypes" if axis.alleles else "groups", _levels(axis, entries))
    if not isinstance(axis, ClockAxis):
        size, cells = (" × ".join(f"{each:g}" for each in numbers) for numbers in (axis.size, axis.cells))
        land = f", from {Path(axis.land.name).name}" if axis.land else ""
        return AxisText(axis.name, "space", f"{size} in {cells} cells{land}")
    if axis.kind != "load":
        return AxisText(axis.name, axis.kind, f"from 0 to {axis.max:g}")
    entry, growth = _text(entries["entry"]), _text(entries["growth"])
    text = f"enters as {entry}, grows at {growth}, reaches 1 within {axis.max:g}"
    return AxisText(axis.name, axis.kind, text)


def _levels(axis: GroupAxis, entries: Entries) -> str:
    text = ", ".join(axis.levels[:MANY_LEVELS])
    if len(axis.levels) > MANY_LEVELS:
        text = f"{len(axis.levels):,} levels: {', '.join(axis.levels[:3])}, ..., {axis.levels[-1]}"
    if axis.account:
        text += f"; from {Path(axis.account.file).name}"
    if axis.positions is not None:
        text += f", at ({_text(entries['position'])})"
    return text + (f", with a reach of {axis.reach:g}" if axis.reach else "")


def _parameter(parameter: Parameter, model: Definition) -> ParameterText:
    values = [f"{value:.6g}" for value in parameter.values.flat[:_MOST_ENTRIES]]
    if not parameter.by:
        return ParameterText(parameter.name, values[0], parameter.about)
    by, is_sparse = tuple(map(written, parameter.by)), parameter.listed is not None
    if model.herds and model.herds.name in parameter.by and parameter.values.size > _MOST_ENTRIES:
        figures = zip(
            ("least", "median", "greatest"), np.quantile(parameter.values, [0, 0.5, 1]), strict=True
        )
        summary = (
            ("values", f"{parameter.values.size:,}"),
            *((name, f"{each:.6g}") for name, each in figures),
        )
        line = ", ".join(map(": ".join, summary))
        return ParameterText(parameter.name, line, parameter.about, by, summary, 0, is_sparse)
    if parameter.raster is not None:
        labels = (
            [*(f"class {class_label(code)}" for code in parameter.classes), "default"]
            if parameter.classes
            else ["scale"]
        )
    else:
        labels = list(map(", ".join, islice(entry_labels(parameter, model, ".8g"), _MOST_ENTRIES)))
    entries = tuple(pair for pair in zip(labels, values, strict=False) if pair[1] != "nan")
    count = np.count_nonzero(~np.isnan(parameter.values))
    line = ", ".join(f"{label}: {value}" for label, value in entries[:_ENTRIES_IN_A_LINE])
    line += f" and {count - _ENTRIES_IN_A_LINE} more" if count > _ENTRIES_IN_A_LINE else ""
    line = f"{Path(parameter.raster.name).name}; {line}" if parameter.raster else line
    return ParameterText(
        parameter.name, line, parameter.about, by, entries, int(count) - len(entries), is_sparse
    )


def _flow(flow: Flow, entries: Entries) -> FlowText:
    kind = {Transition: "rate", Inflow: "inflow", ClockEnd: "end"}.get(type(flow), "event")
    law = ", ".join(f"{key.replace('_', ' ')} {_text(entries[key])}" for key in _LAW_KEYS if key in entries)
    if isinstance(flow, Records):
        picks = entries.section("records").section("where")
        where = " and ".join(f"{key.text} is {_text(value)}" for key, value in picks)
        rows = f"{len(flow.rows.times):,} records of {Path(flow.rows.file).name}"
        law = rows + f" where {where}" * bool(where) + f", {law}" * bool(law)
    return FlowText(flow.name, kind, flow.sources, flow.target, law, flow.infects)


class _Equations:
    """Writes the partial differential equations that the flows make."""

    def __init__(self, model: Definition, document: Entries) -> None:
        self.model, self.document = model, document
        self.laws = {name: document.section("flows").section(name) for name in model.flows}

    def equation(self, compartment: Compartment) -> Equation:
        name = compartment.name
        clocks = [clock for clock in self.model.clocks if clock.name in compartment.axes]
        has_place = self.model.space and self.model.space.name in compartment.axes
        left = [
            f"∂{name}/∂t" if clocks or has_place else f"d{name}/dt",
            *(self._transport(name, c) for c in clocks),
        ]
        entries = self.document.section("compartments").section(name)
        gains = [f"∇·({_factor(entries['diffusion'])}·∇{name})"] if compartment.diffusion else []
        at_boundary: dict[str, list[str]] = {clock.name: [] for clock in clocks if clock.kind != "load"}
        for term, new in self._gains(compartment):
            term += "".join(f"·{self._entry(clock)}" for clock in new if clock.kind == "load")
            fresh = [clock.name for clock in new if clock.kind != "load"]
            term += "".join(f"·δ({clock})" for clock in fresh[1:])
            (at_boundary[fresh[0]] if fresh else gains).append(term)
        right = " + ".join(gains) + "".join(f" - {loss}" for loss in self._losses(name))
        right = "-" + right.removeprefix(" - ") if right.startswith(" - ") else right
        conditions = [
            f"{name}({clock} = 0) = {' + '.join(terms) or 0}" for clock, terms in at_boundary.items()
        ]
        conditions += self._conditions(compartment, entries)
        return Equation(name, compartment.axes, f"{' + '.join(left)} = {right or 0}", tuple(conditions))

    def _load(self, clock: ClockAxis, key: str) -> Node:
        return self.document.section("axes").section(clock.name)[key]

    def _entry(self, load: ClockAxis) -> str:
        return _factor(self._load(load, "entry"))

    def _transport(self, name: str, clock: ClockAxis) -> str:
        if clock.kind != "load":
            return f"∂{name}/∂{clock.name}"
        return f"∂({_factor(self._load(clock, 'growth'))}·{clock.name}·{name})/∂{clock.name}"

    def _losses(self, name: str) -> Iterator[str]:
        for flow in self.model.flows.values():
            if isinstance(flow, Transition) and name in flow.sources:
                rate = _factor(self.laws[flow.name]["rate"])
                yield "".join(f"Σ_{written(axis)} " for axis in flow.ways) + f"{rate}·{name}"

    def _gains(self, target: Compartment) -> Iterator[tuple[str, list[ClockAxis]]]:
        """Each term that feeds the compartment, with the clocks that start anew for it."""
        clocks = [clock for clock in self.model.clocks if clock.name in target.axes]
        for flow in self.model.flows.values():
            if isinstance(flow, Inflow) and flow.target == target.name:
                new = [clock for clock in clocks if clock.name not in flow.amount.axes]
                yield _factor(self.laws[flow.name]["amount"]), new
            for source in flow.sources if isinstance(flow, Transition | ClockEnd) else ():
                if flow.target_of(source) == target.name:
                    axes = self.model.compartments[source].axes
                    yield (
                        self._moved(flow, source, target),
                        [clock for clock in clocks if clock.name not in axes],
                    )

    def _moved(self, flow: Flow, source: str, target: Compartment) -> str:
        law = self.laws[flow.name]
        lost = [axis for axis in self.model.compartments[source].axes if axis not in target.axes]
        if isinstance(flow, ClockEnd):
            term = self._outflow(source, flow.axis)
            term = f"{_factor(law['fraction'])}·{term}" if flow.fraction else term
            term += f"·δ({flow.axis} - end)" if flow.axis in target.axes else ""
            lost = [axis for axis in lost if axis != flow.axis]
        else:
            term = f"{_factor(law['rate'])}·{source}"
            if flow.across:
                term = f"Σ_other [{term}]({flow.across} ↔ other)"
        for axis in lost:
            is_group = isinstance(self.model.axes[axis], GroupAxis)
            term = f"Σ_{axis} {term}" if is_group else f"∫ {term} d{axis}"
        return term

    def _outflow(self, source: str, axis: str) -> str:
        clock = next(clock for clock in self.model.clocks if clock.name == axis)
        if clock.kind == "load":
            return f"{_factor(self._load(clock, 'growth'))}·{source}({axis} = 1)"
        return f"{source}({axis} = {clock.max:g})"

    def _conditions(self, compartment: Compartment, entries: Entries) -> Iterator[str]:
        name = compartment.name
        if compartment.within:
            yield f"{name} = 0 outside {_text(entries['within'])}"
        if compartment.diffusion:
            yield f"∇{name}·n = 0 on the edge"
        start = self.document.section("initial").get(name)
        if isinstance(start, Entries):
            shape = f", in proportion to {_text(start['shape'])}" if "shape" in start else ""
            yield f"{name}(start): {_text(start['count'])} in all{shape}"
        else:
            yield f"{name}(start) = {_text(start) if start else 0}"
        for flow in self.model.flows.values():
            if is_sudden(flow) and name in (*flow.sources, flow.target):
                verb = "gains" if name == flow.target else "loses"
                verb = "moves" if flow.across and not flow.target else verb
                yield f"{name} {verb} by {flow.name}: {_flow(flow, self.laws[flow.name]).law}"
