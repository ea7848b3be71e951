"""From a merged document to a checked model, by named passes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

from epizoo.files.shelf import Shelf
from epizoo.language.binding.names import Scope, declare_names
from epizoo.language.binding.rules import Rules
from epizoo.language.binding.values import Requirement, check_values
from epizoo.language.sections.axes import read_axes, read_entry, read_growth
from epizoo.language.sections.compartments import read_compartment_axes, read_compartments, read_initial
from epizoo.language.sections.flows import read_ends, read_flows
from epizoo.language.sections.outputs import check_unused_lets, read_outputs
from epizoo.language.sections.parameters import read_parameters
from epizoo.language.sections.timing import read_timing
from epizoo.language.text.diagnostics import Log, mistake
from epizoo.language.text.fields import free_text
from epizoo.language.text.nodes import Entries
from epizoo.model.arithmetic import Calculator
from epizoo.model.definition import ClockAxis, Definition


@dataclass(frozen=True)
class Checked:
    """A definition, with what is needed to bind further expressions and to check other parameter values."""

    definition: Definition
    scope: Scope
    requirements: tuple[Requirement, ...]


def check_model(document: Entries, name: str, log: Log, shelf: Shelf) -> Checked:
    """Runs every pass, and then raises the mistakes of them all together."""
    section = document.section
    requirements: list[Requirement] = []
    scope = replace(_declare(document, log), shelf=shelf)
    scope = replace(scope, axes=read_axes(section("axes"), scope, log))
    scope = replace(scope, parameters=read_parameters(section("parameters"), scope, log))
    scope = replace(scope, compartments=read_compartment_axes(section("compartments"), scope, log))
    scope = _complete_loads(section("axes"), scope, requirements, log)

    ends = read_ends(section("flows"), scope, log)
    scope = replace(scope, flows={name: each.counted_by(scope.compartments) for name, each in ends.items()})

    dynamics = Rules(scope, requirements)
    compartments = read_compartments(section("compartments"), dynamics, log)
    flows = read_flows(section("flows"), ends, dynamics, log)
    initial = read_initial(section("initial"), dynamics, log)
    disease_free = read_initial(section("disease_free"), dynamics, log, "disease_free")

    reporting = Rules(scope, requirements)
    outputs = read_outputs(section("outputs"), reporting, log)
    used = dynamics.binder.used_formulas() | reporting.binder.used_formulas()
    check_unused_lets(
        [each for each in scope.formulas if scope.kinds[each] == "let" and each not in used], reporting, log
    )

    title, source = (_free_text(document, key, log) for key in ("title", "source"))
    definition = Definition(
        name,
        title or name,
        source,
        scope.time,
        scope.axes,
        scope.parameters,
        compartments,
        flows,
        initial,
        {name: value for each in outputs.values() for name, value in each.series.items()},
        {name: (each.axes, tuple(each.series)) for name, each in outputs.items() if each.axes},
        disease_free,
    )
    checked = Checked(definition, scope, tuple(requirements))
    check_parameter_values(checked, document, log)
    log.raise_errors()
    return checked


def check_parameter_values(
    checked: Checked, document: Entries, log: Log, only: set[str] | None = None
) -> None:
    """The checks that depend on the values of parameters: of all, or of `only` these."""
    model = checked.definition
    calculator = Calculator(model.axes, model.parameters)
    spans = {key.text: key.span for key, _ in document.section("parameters")}
    requirements = [each for each in checked.requirements if only is None or each.parameters & only]
    check_values(requirements, calculator, spans, log)


def _declare(document: Entries, log: Log) -> Scope:
    kinds = declare_names(document, log)
    if not document.section("compartments").pairs:
        help = "add, for example, compartments: {S: [], I: []}"
        log.add(mistake("E108", document.span, "the model needs 'compartments'", help))
    formulas = {key.text: node for each in ("outputs", "let") for key, node in document.section(each)}
    return Scope(read_timing(document, kinds, log), kinds, formulas)


def _complete_loads(section: Entries, scope: Scope, requirements: list[Requirement], log: Log) -> Scope:
    """Growth comes first: it says by which groups the load itself varies, and the entry reads the load."""
    axes = read_growth(section, Rules(scope, requirements), log)
    growths = {
        name: axis.growth for name, axis in axes.items() if isinstance(axis, ClockAxis) and axis.growth
    }
    groups: Mapping[str, tuple[str, ...]] = {
        name: scope.ordered(growth.axes) for name, growth in growths.items()
    }
    scope = replace(scope, axes=axes, growth_groups=groups)
    return replace(scope, axes=read_entry(section, Rules(scope, requirements), log))


def _free_text(document: Entries, key: str, log: Log) -> str:
    with log.attempt():
        return free_text(document.get(key), f"the {key}")
    return ""
