"""What is said of a model itself: by `check`, in a notebook and in every report."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from epizoo.language import Source
from epizoo.language.display import Description, describe
from epizoo.model.calendar import to_dates
from epizoo.model.definition import Definition, Timing
from epizoo.model.grid import Grid, count_cells, count_steps, memory_needed
from epizoo.report.tables import Formulas, Summary, Table, size_in_bytes


def model_summary(source: Source, grid: Grid) -> Summary:
    model, description = source.definition, describe(source)
    facts = [span_fact(model.time), *grid_facts(model, grid)]
    if model.time.step is None and not grid.adaptive:
        facts.append(("Step", "not given, so a run refines this one as needed"))
    facts.append(("Memory", size_in_bytes(memory_needed(model, grid))))
    if model.continuous:
        facts += kind_facts(model)
    if source.scenarios:
        facts.append(("Scenarios", ", ".join(source.scenarios)))
    tables = [axes_table(description, model, grid), flows_table(description), parameters_table(description)]
    return Summary(title_of(model), facts, tables)


def check_blocks(source: Source, grid: Grid) -> list[Summary | Formulas]:
    """What `check` says of a model that has passed."""
    return [model_summary(source, grid), *equation_formulas(describe(source))]


def models_table(titles: Mapping[str, str]) -> Table:
    return Table(("Model", "About"), "ct", list(titles.items()))


def title_of(model: Definition) -> str:
    return model.title or model.name


def moment(timing: Timing, time: float) -> str:
    """A value of `t` as a person would name it: "year 10.25", or a date."""
    if (dates := to_dates(timing, [time])) is not None:
        return str(dates[0].astype("datetime64[D]"))
    decimals = max(2, 3 - math.floor(math.log10(timing.stop - timing.start)))
    return f"{timing.unit} {np.format_float_positional(time, decimals, trim='-')}"


def length(timing: Timing, value: float) -> str:
    """A length of time with its unit: "1/192 year", "0.3 day", "12 years"."""
    if 0 < value < 0.5 and abs(1 / value - round(1 / value)) < 1e-6:
        return f"1/{round(1 / value)} {timing.unit}"
    return f"{value:.4g} {timing.unit}{'s' if value > 1 else ''}"


def span_fact(timing: Timing) -> tuple[str, str]:
    return "Time", f"{moment(timing, timing.start)} to {moment(timing, timing.stop)}"


def kind_facts(model: Definition) -> list[tuple[str, str]]:
    """Which compartments hold whole animals where there is chance, and which hold amounts."""
    facts = [("Whole animals", ", ".join(model.whole) or "none")]
    return facts + [("Continuous", ", ".join(model.continuous))] * bool(model.continuous)


def grid_facts(model: Definition, grid: Grid, taken: int | None = None) -> list[tuple[str, str]]:
    """`taken` is the number of adaptive steps, once it is known."""
    steps = f"{count_steps(model, grid):,} of {length(model.time, grid.step)}"
    if grid.adaptive:
        steps = (
            ("" if taken is None else f"{taken:,}, ") + "adaptive" + " and implicit" * grid.adaptive.implicit
        )
    return [("Cells", f"{count_cells(model, grid):,}"), ("Steps", steps)]


def axes_table(description: Description, model: Definition, grid: Grid | None = None) -> Table:
    widths = {clock: grid.cell_width(clock) for clock in grid.clocks} if grid else {}
    cells = {clock: f", in cells of {length(model.time, width)}" for clock, width in widths.items()}
    rows = [(axis.name, axis.kind, axis.text + cells.get(axis.name, "")) for axis in description.axes]
    return Table(("Axis", "Kind", "Range"), "ctt", rows)


def flows_table(description: Description) -> Table:
    rows = [(f.name, ", ".join(f.sources), f.target or "", f.law) for f in description.flows]
    return Table(("Flow", "From", "To", "Law"), "cccc", rows)


def parameters_table(description: Description) -> Table:
    """A row for each number, and for each entry of a table that is not too long."""
    rows = []
    for each in description.parameters:
        if not each.by:
            rows.append((each.name, each.value, each.about))
            continue
        about = f"by {', '.join(each.by)}" + ", and 0 for the pairs not listed" * each.is_sparse
        rows.append((each.name, "", f"{each.about}, {about}" if each.about else about))
        rows += [(f"  {label}", value, "") for label, value in each.entries]
        if each.more:
            rows.append(("  ...", "", f"and {each.more:,} more"))
    return Table(("Parameter", "Value", "Meaning"), "cnt", rows)


def equation_formulas(description: Description) -> list[Formulas]:
    equations = [(each.text, each.conditions) for each in description.equations]
    return [
        Formulas("Equations", equations),
        Formulas("Where", [(f"{each.name} = {each.text}", ()) for each in description.lets]),
        Formulas("Outputs", [(f"{each.name} = {each.text}", ()) for each in description.outputs]),
    ]
