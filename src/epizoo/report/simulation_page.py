"""The report of runs with whole animals."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING

from epizoo.language import Source
from epizoo.language.display import describe
from epizoo.report import herds, simulation_charts
from epizoo.report.diagram import flow_diagram
from epizoo.report.model import axes_table, flows_table, parameters_table
from epizoo.report.page import Block, Gallery, Page, Section
from epizoo.report.simulation_charts import MOST_BANDS, SINGLE_RUNS
from epizoo.report.simulation_tables import simulation_summary
from epizoo.report.tables import percent

if TYPE_CHECKING:
    from epizoo.studies.simulation import Simulation


def simulation_page(source: Source, found: Simulation, warnings: Sequence[str]) -> Page:
    model, summary, description = found.definition, simulation_summary(found), describe(source)
    compartments, outputs, flows = summary.tables
    key = (
        "The band holds the central 95% of the runs at each time. "
        f"The thin lines are single runs: the first {min(SINGLE_RUNS, found.chance.runs)}."
    )
    sections = [
        Section("Outbreak", [_about_outbreak(found), Gallery(simulation_charts.outbreak_charts(found))]),
        Section("Populations", [key, *_bands(found, model.compartments), compartments]),
        Section(f"By {model.herds.name}" if model.herds else "", herds.of_a_simulation(found)),
        Section("Flows", [*_bands(found, model.flows), flows]),
        Section("Outputs", [*_bands(found, model.outputs), outputs]),
        Section("Model", [flow_diagram(model), flows_table(description), axes_table(description, model)]),
        Section("Parameters", [parameters_table(description)]),
        Section("Method", [_about_method(found)]),
    ]
    return Page("Whole animals and chance", summary.title, model.source, summary.facts, warnings, sections)


def _bands(found: Simulation, names: Collection[str]) -> list[Block]:
    more = len(names) - MOST_BANDS
    rest = f"{more:,} more are not drawn; the table and the files have them all." * (more > 0)
    return [Gallery(simulation_charts.band_charts(found, names)), rest]


def _about_outbreak(found: Simulation) -> str:
    sentences = []
    if found.fade_out:
        sentences.append(
            f"A run has faded out while it has no animal in {' or '.join(found.infected)}. "
            "The band is the 95% interval of that chance, and narrows with more runs."
        )
        if (found.fade_out.share[1:] < found.fade_out.share[:-1]).any():
            sentences.append("Where the curve falls, infection has come into runs that had none.")
    if flows := simulation_charts.infecting_flows(found.definition):
        sentences.append(
            f"The final size of a run counts all who took the flow {' or '.join(map(repr, flows))}."
        )
    return " ".join(sentences)


def _about_method(found: Simulation) -> str:
    scheme = found.scheme
    exact = [name for name in found.definition.whole if name not in scheme.stepped]
    sentences = [f"In {', '.join(exact)}, each event happens at its own time."] * bool(exact)
    if found.bias is not None:
        sentences.append(
            f"Steps move {', '.join(scheme.stepped)}. Their bias ({percent(found.bias)}) is the largest in "
            "the mean of any series, as a share of that series' peak, and comes from comparing steps of "
            "different lengths."
        )
    sentences.append(
        "The spread is that of chance alone, with the parameters taken as known. "
        f"The seed {found.chance.seed} gives the same runs again."
    )
    return " ".join(sentences)
