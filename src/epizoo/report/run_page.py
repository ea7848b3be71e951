"""The report of a run."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from epizoo.language import Source
from epizoo.language.display import describe
from epizoo.model.definition import ClockAxis, GroupAxis
from epizoo.report import herds, maps, run_charts
from epizoo.report.diagram import flow_diagram
from epizoo.report.model import axes_table, equation_formulas, flows_table, moment, parameters_table
from epizoo.report.page import Block, Gallery, Page, Section
from epizoo.report.run_tables import balance_table, error_table, run_summary
from epizoo.report.tables import number, percent

if TYPE_CHECKING:
    from epizoo.engine.solution import Solution


def run_page(source: Source, solution: Solution, warnings: Sequence[str]) -> Page:
    model, summary = solution.definition, run_summary(solution)
    compartments, outputs, flows = summary.tables
    description = describe(source)
    equations, *definitions = equation_formulas(description)
    sections = [
        Section(
            "Model",
            [flow_diagram(model), flows_table(description), axes_table(description, model, solution.grid)],
        ),
        Section("Populations", [Gallery(run_charts.population_charts(solution)), compartments]),
        Section("Incidence", [Gallery(run_charts.incidence_charts(solution)), flows]),
        Section("Outputs", [Gallery(run_charts.output_charts(solution)), outputs]),
        *breakdowns(solution),
        Section("Equations", [replace(equations, title=""), *definitions]),
        Section("Parameters", [parameters_table(description)]),
        _balance(solution),
        _error(solution),
    ]
    return Page("Expected values", summary.title, model.source, summary.facts, warnings, sections)


def breakdowns(solution: Solution) -> list[Section]:
    sections, detail = [], solution.detail
    for axis in solution.definition.axes.values():
        blocks: list[Block] = []
        if detail and isinstance(axis, GroupAxis) and axis is solution.definition.herds:
            blocks = herds.of_a_run(solution, detail, axis)
        elif detail and isinstance(axis, GroupAxis):
            blocks = [Gallery(run_charts.group_charts(solution, detail, axis))]
        elif detail and isinstance(axis, ClockAxis) and axis.name in detail.edges:
            blocks = [Gallery(run_charts.clock_charts(solution, detail, axis))]
            if held := run_charts.held_at_end(solution, detail, axis):
                end = moment(solution.definition.time, solution.times[-1])
                counts = "; ".join(f"{number(count)} in {name}" for name, count in held.items())
                blocks.append(f"Not drawn are those held at the end of this axis. At {end}: {counts}.")
        elif detail and "y" in detail.edges and axis is solution.definition.space:
            blocks = [maps.run_maps(solution, detail)]
        elif detail and axis is solution.definition.space:
            blocks = [Gallery(maps.line_charts(solution, detail))]
        sections.append(Section(f"By {axis.name}", blocks))
    return sections


def _balance(solution: Solution) -> Section:
    text = (
        "Those at the start, plus those who arrived, minus those who left, should be those at the end. "
        "The mismatch is the difference, as a share of all who were ever there."
    )
    return Section("Balance of heads", [text, balance_table(solution)])


def _error(solution: Solution) -> Section:
    error = solution.error
    if error is None:
        return Section("Numerical error", ["The numerical error was not estimated for this run."])
    if not error.converged:
        text = (
            "Finer grids do not come near enough to one result for its error to be stated. See the warning."
        )
        return Section("Numerical error", [text, error_table(error)])
    text = (
        f"The largest estimated error is {percent(error.largest)} of that series' own largest value. "
        "It comes from comparing solutions with steps of different lengths, and measures how well the "
        "equations were solved, not how well they describe the disease."
    )
    if error.extrapolated:
        text += " The series are extrapolated from those solutions."
    if error.in_time is not None and error.in_space is not None:
        text += f" By themselves, the step causes {percent(error.in_time)} and the cells in space "
        text += f"{percent(error.in_space)}."
    return Section("Numerical error", [text, error_table(error)])
