"""The facts and tables of runs with whole animals."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from epizoo.aliases import Floats
from epizoo.model.definition import Timing
from epizoo.report.model import kind_facts, length, moment, span_fact, title_of
from epizoo.report.names import Names
from epizoo.report.tables import Summary, Table, number, percent

if TYPE_CHECKING:
    from epizoo.studies.options import Chance
    from epizoo.studies.simulation import Simulation
    from epizoo.studies.statistics import Share, Spread

FADE_OUT_COLUMNS = ("fade_out", "fade_out_low", "fade_out_high")


def simulation_summary(found: Simulation) -> Summary:
    model, scheme = found.definition, found.scheme
    end = moment(model.time, found.times[-1])
    facts = [
        span_fact(model.time),
        *chance_facts(found.chance),
        ("Method", scheme.method),
        *kind_facts(model),
    ]
    if scheme.step is not None and found.bias is not None:
        steps = f"{length(model.time, scheme.step)}, for {', '.join(scheme.stepped)}"
        facts += [("Step", steps), ("Bias", percent(found.bias))]
    if found.fade_out:
        fade_out = f"{last_share(found.fade_out)} at {end}"
        facts += [("Infected", ", ".join(found.infected)), ("Fade-out", fade_out)]
    if found.records is not None:
        facts.append(("Records", f"{len(found.records):,} animals of run 1"))
    tables = [
        _spread_table(f"Compartment at {end}", model.compartments, found),
        _spread_table(f"Output at {end}", model.outputs, found),
        _spread_table(f"Flow up to {end}", model.flows, found),
    ]
    return Summary(title_of(model), facts, tables)


def chance_facts(chance: Chance, each: str = "") -> list[tuple[str, str]]:
    return [("Runs", f"{chance.runs:,} {each}".strip()), ("Seed", str(chance.seed))]


def method_facts(
    timing: Timing, schemes: Sequence[tuple[str | None, float | None, float | None]]
) -> list[tuple[str, str]]:
    """For many simulations, from the method, step and bias of each. What it lacks is None or NaN."""
    methods, *numbers = zip(*schemes, strict=True)
    step, bias = np.fmax.reduce(np.array(numbers, float), axis=1)
    facts = [("Method", ", ".join(sorted(set(filter(None, methods)))))]
    return (
        facts
        if np.isnan(step)
        else [*facts, ("Longest step", length(timing, step)), ("Largest bias", percent(bias))]
    )


def last_share(share: Share) -> str:
    """With its interval, as in "33.5% (30.6% to 36.5%)"."""
    return "{} ({} to {})".format(*(_as_percent(each[-1]) for each in (share.share, share.low, share.high)))


def _as_percent(share: float) -> str:
    """One run in thousands is never rounded away."""
    shown = f"{share:.1%}"
    return {"0.0%": "<0.1%", "100.0%": ">99.9%"}.get(shown, shown) if 1e-12 < share < 1 - 1e-12 else shown


def _spread_table(heading: str, names: Iterable[str], found: Simulation) -> Table:
    spreads = found.spreads
    rows = [(name, *(number(each[-1]) for each in spreads[name])) for name in names]
    return Table((heading, "Mean", "SD", "Median", "95% from", "to"), "cnnnnn", rows)


def statistic_columns(
    names: Names, spreads: Mapping[str, Spread], fade_out: Share | None, *, means: bool = True
) -> dict[str, Floats]:
    """For a file: `I_mean`, `I_sd` and so on for each series, and then `fade_out` with its interval."""
    columns = {
        names.claim(f"{name}_{statistic}"): values
        for name, spread in spreads.items()
        for statistic, values in spread._asdict().items()
        if means or statistic != "mean"
    }
    labels = map(names.claim, FADE_OUT_COLUMNS)
    return columns | (dict(zip(labels, fade_out, strict=True)) if fade_out else {})
