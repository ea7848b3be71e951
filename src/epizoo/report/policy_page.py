"""The best policy, in tables and charts."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from epizoo.aliases import Floats
from epizoo.model import expressions as ir
from epizoo.model.definition import Definition, Parameter
from epizoo.model.entries import entry_labels
from epizoo.model.expressions import TIME
from epizoo.report.charts import GREY, PALETTE, Bars, Chart, Lines, Scale
from epizoo.report.model import moment
from epizoo.report.run_charts import time_scale
from epizoo.report.study_pages import worth_showing
from epizoo.report.tables import Summary, Table, number, percent

if TYPE_CHECKING:
    from epizoo.report.page import Page
    from epizoo.studies.policy.optimize import Policy

_OWN, _BEST = "the model's own", "best"
_MOST_ROWS, _MOST_BARS = 24, 14
# A table is drawn at this many points, and on both sides of each of its knots.
_POINTS, _JUST_BEFORE = 200, 1e-6


def policy_summary(found: Policy, most: int | None = _MOST_ROWS) -> Summary:
    goal, model = found.goal, found.source.definition
    when = f", at {moment(model.time, model.time.stop)}" * (goal.text in goal.results)
    search = f"{found.agreeing} of {len(found.starts)} starts reached it"
    sides = set(ir.walk([side for each in goal.limits for side in (each.lesser, each.greater)]))
    facts = [
        ("Greatest" if goal.maximize else "Least", goal.text + when),
        ("Best", number(found.value)),
        ("The model's own", number(found.before)),
        *[("Conditions", f"hold at {moment(model.time, model.time.stop)}, and perhaps not before")]
        * any(ir.ParameterValue(name, ()) in sides for name in goal.results),
        ("Search", f"{'converged' if found.converged else 'not converged'}; {search}"),
        ("Numerical error", percent(found.error)),
    ]
    return Summary(model.title, facts, [_values_table(found, most), _conditions_table(found)])


def _values_table(found: Policy, most: int | None) -> Table:
    rows = []
    for each in found.goal.ranges[:most]:
        best, own = found.best[each.key], found.own[each.key]
        end = {each.low: "lowest", each.high: "highest"}.get(best, "")
        # Dates in years, and other values far from zero, differ only in their later digits.
        digits = 4 + max(0, int(math.log10(max(abs(best) / (each.high - each.low), 1))))
        values = (best, own, each.low, each.high)
        rows.append([each.key, *("" if math.isnan(v) else number(v, digits) for v in values), end])
    if more := len(found.best) - len(rows):
        rows.append([f"and {more:,} more", *[""] * 5])
    return Table(["Parameter", "Best", "Own", "From", "To", "At its"], "cnnnnt", rows)


def _conditions_table(found: Policy) -> Table:
    rows = [
        [
            each.condition,
            number(each.value),
            number(each.error, 1) if math.isfinite(each.error) else "unknown",
            "yes" if each.binding else "no",
            number(each.price) if each.binding else "",
        ]
        for each in found.kept
    ]
    return Table(["Condition", "Value", "Error", "Binds", "Gain for each unit eased"], "cnnnn", rows)


def policy_page(found: Policy, own: Definition, warnings: Sequence[str]) -> Page:
    from epizoo.report.page import Gallery, Page, Section

    summary = policy_summary(found, None)
    values, conditions = summary.tables
    sections = [
        Section("The policy", [Gallery(policy_charts(found, own))]),
        Section("What the conditions cost", [*_costs(found), conditions]),
        Section("The outcome, beside the model's own", [_outcomes(found), Gallery(outcome_charts(found))]),
        Section("Best values", [values]),
    ]
    return Page("Optimisation", summary.title, own.source, summary.facts, warnings, sections)


def _costs(found: Policy) -> list[str]:
    """In words, for a change of 1%, since a price holds only near the optimum."""
    sentences = []
    for each in (each for each in found.kept if each.binding and each.price):
        change = abs(each.limit) / 100 or 1.0
        verb = "raise" if found.goal.maximize == (each.price > 0) else "lower"
        sentences.append(
            f"{'Raising' if '==' in each.condition else 'Easing'} the limit of {each.condition} by "
            f"{number(change, 3)} would {verb} {found.goal.text} by about "
            f"{number(abs(each.price) * change, 3)}."
        )
    return sentences


def _outcomes(found: Policy) -> Table:
    model, best = found.source.definition, found.run.series.merged()
    before = found.run_before.series.merged() if found.run_before else {}
    rows = [
        [name, number(best[name][-1]), number(before[name][-1]) if before else "failed"]
        for name in _shown(found)
    ]
    return Table([f"At {moment(model.time, model.time.stop)}", "Best", "The model's own"], "cnn", rows)


def _shown(found: Policy) -> list[str]:
    model = found.source.definition
    named = [name for name in found.goal.results if name in model.series]
    return list(dict.fromkeys([*named, *worth_showing(model)]))


def outcome_charts(found: Policy) -> list[Chart]:
    runs = {
        label: run.series.merged() for label, run in ((_OWN, found.run_before), (_BEST, found.run)) if run
    }
    x = time_scale(found.source.definition.time, found.run.times)
    return [_beside(name, x, {label: each[name] for label, each in runs.items()}) for name in _shown(found)]


def _beside(title: str, x: Scale, curves: dict[str, Floats]) -> Lines:
    return Lines(title, x, "", curves, colours={_OWN: GREY, _BEST: PALETTE[0]}, dashed=[_OWN])


def policy_charts(found: Policy, own: Definition) -> list[Chart]:
    """A table by time or by a clock as curves, and any other values as bars."""
    best, charts, single = found.source.definition, list[Chart](), {}
    for name in dict.fromkeys(each.entry[0] for each in found.goal.ranges):
        ranges = [each for each in found.goal.ranges if each.entry[0] == name]
        if len(best.parameters[name].knots) == 1:
            charts.append(_table_chart(best, own.parameters[name]))
        elif len(ranges) > 1:
            charts.append(Bars(name, _BEST, {each.key: found.best[each.key] for each in ranges[:_MOST_BARS]}))
        else:
            single[ranges[0].key] = found.best[ranges[0].key]
    for key, value in list(single.items())[:_MOST_BARS]:
        charts.append(
            Bars(key, "", {_BEST: value} | ({} if math.isnan(found.own[key]) else {_OWN: found.own[key]}))
        )
    return charts


def _table_chart(model: Definition, own: Parameter) -> Lines:
    table = model.parameters[own.name]
    ((axis, knots),), place = table.knots.items(), table.by.index(next(iter(table.knots)))
    low, high = (model.time.start, model.time.stop) if axis == TIME else (min(0, knots[0]), knots[-1] or 1)
    # The last value of a table in steps holds beyond its knot.
    high += (high - low) / len(knots) * (axis != TIME and table.interpolate == "step")
    edges = np.add.outer(knots, [-_JUST_BEFORE * (high - low), 0]).ravel()
    points = np.union1d(np.linspace(low, high, _POINTS), np.clip(edges, low, high))

    def curves(table: Parameter) -> list[Floats]:
        rows = np.moveaxis(table.values, place, -1).reshape(-1, len(knots))[: len(PALETTE)]
        if table.interpolate == "step":
            return [row[np.maximum(np.searchsorted(knots, points, "right") - 1, 0)] for row in rows]
        return [np.interp(points, knots, row) for row in rows]

    x = time_scale(model.time, points) if axis == TIME else Scale(axis, points)
    if len(table.by) == 1:
        return _beside(table.name, x, {_OWN: curves(own)[0], _BEST: curves(table)[0]})
    levels = dict.fromkeys(", ".join(each[:place] + each[place + 1 :]) for each in entry_labels(table, model))
    return Lines(table.name, x, _BEST, dict(zip(levels, curves(table), strict=False)))
