"""An identification in tables and charts: first what was understood of the records, then each level."""

from __future__ import annotations

import datetime
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from epizoo.aliases import Floats
from epizoo.files.record_words import UNKNOWN
from epizoo.files.records import as_date
from epizoo.report.charts import GREY, Bars, Chart, Lines, Scale
from epizoo.report.estimates import VERDICTS, estimates_table
from epizoo.report.flock_priors import prior_sections
from epizoo.report.tables import Summary, Table, number

if TYPE_CHECKING:
    from epizoo.inference.flock.epidemic import Epidemic
    from epizoo.inference.flock.identify import Identification
    from epizoo.inference.flock.window import Flock
    from epizoo.inference.profile import Estimate
    from epizoo.report.page import Page

_ANIMALS_SHOWN = 20
_POSTERIOR_VERDICTS = (
    "Culling is by likelihood, and the rest is a posterior. An estimate is weak if its 95% interval spans "
    "more than a factor of four, or if its genotype has very few cases. It is undetermined if the records "
    "add little to its prior. A share infected is that of the most susceptible genotype."
)


def season_in_words(flock: Flock) -> str:
    begin, length = flock.season
    days = (
        datetime.date(2001, 1, 1) + datetime.timedelta(days=365 * share) for share in (begin, begin + length)
    )
    return " to ".join(f"{day.day} {day:%B}" for day in days) if length < 1 else "all year"


def all_estimates(found: Identification) -> dict[str, Estimate]:
    estimates = {f"culling {name}": each for name, each in found.culling.estimates.items()}
    if epidemic := found.epidemic:
        ranked = sorted(epidemic.susceptibility, key=lambda name: -epidemic.susceptibility[name].estimate)
        shares = {
            "infected by their dam": epidemic.from_dam,
            "infected when bought": epidemic.bought_infected,
        }
        estimates["transmission K"] = epidemic.transmission
        estimates |= {f"share {name}": each for name, each in shares.items() if each}
        estimates |= {f"susceptibility {name}": epidemic.susceptibility[name] for name in ranked}
        estimates |= {f"mean incubation {name}": epidemic.mean_incubation[name] for name in ranked}
        estimates["spread between genotypes"] = epidemic.spread
        estimates |= {f"first load {name}": each for name, each in epidemic.load.items()}
        estimates |= {"first infected": epidemic.first_infected, "incubating now": epidemic.incubating}
    return estimates


def flock_charts(found: Identification) -> list[Chart]:
    hidden = [hidden_chart(found.epidemic)] if found.epidemic else []
    return [culling_chart(found), *case_charts(found), *hidden]


def flock_summary(found: Identification) -> Summary:
    flock = found.flock
    facts = [("Animals", f"{len(flock.case):,}"), ("Cases", f"{flock.case.sum():,}")]
    if flock.records.dated:
        facts += [
            ("Observed", f"{as_date(flock.start)} to {as_date(flock.stop)}"),
            ("Lambing", season_in_words(flock)),
        ]
    if outside := int((~flock.chosen).sum()) - flock.too_young:
        facts.append(("Outside that time", f"{outside:,}"))
    if found.culling.max_age:
        facts.append(("All culled at", f"{found.culling.max_age:.3g} years"))
    if found.epidemic and flock.records.has_dams:
        facts.append(("With a known dam", f"{(flock.dam >= 0).sum():,}"))
    for name, results, accuracy in (
        ("Tested after culling", flock.test, found.knowledge.post_mortem),
        ("Tests in life", flock.live_test, found.knowledge.live),
    ):
        if tested := np.isfinite(results).sum():
            stated = f"sensitivity {accuracy.sensitivity:g}, specificity {accuracy.specificity:g}"
            facts.append((name, f"{tested:,}, of which {(results == 1).sum():,} positive; {stated}"))
    reasons = Table(
        ["Reason", "Animals"], "tn", [[name, f"{count:,}"] for name, count in flock.reasons.items()]
    )
    tables = [reasons, _genotype_table(found), estimates_table(all_estimates(found), "In years")]
    return Summary(f"The records in {Path(flock.records.name).name}", facts, tables)


def _genotype_table(found: Identification) -> Table:
    flock = found.flock
    columns = {"Animals": flock.by_genotype(np.ones(len(flock.case))), "Cases": flock.by_genotype(flock.case)}
    if found.shares:
        columns |= {"Share of cases": found.shares.of_cases, "Cohort ratio": found.shares.cohort_ratio}
    if found.epidemic:
        known = [each.estimate for each in found.epidemic.susceptibility.values()]
        columns["Posterior"] = np.append(known, np.nan)
    order = np.argsort(
        -columns["Posterior" if found.epidemic else "Cases"][: len(flock.genotypes)], kind="stable"
    )
    rows = [
        [
            flock.genotypes[g],
            *("" if np.isnan(v[g]) else number(v[g], 3 if v[g] < 100 else 9) for v in columns.values()),
        ]
        for g in order
    ]
    return Table(
        ["Genotype", *columns], "c" + "n" * len(columns), rows if flock.genotypes != (UNKNOWN,) else []
    )


def _dates(times: Floats) -> Scale:
    return Scale("", np.array([as_date(time) for time in times], "datetime64[D]"))


def culling_chart(found: Identification) -> Chart:
    culling = found.culling
    curves = {**culling.expected, "recorded": culling.reached}
    title, colours = "Animals that reached each age", {"recorded": "#1f2933"}
    return Lines(
        title,
        Scale("age (years)", culling.ages),
        "animals",
        curves,
        False,
        colours,
        ["least squares"],
        ["recorded"],
    )


def case_charts(found: Identification) -> list[Chart]:
    flock, epidemic = found.flock, found.epidemic
    if not (flock.case.any() and flock.records.dated):
        return []
    edges = flock.years
    curves = {"recorded": np.histogram(flock.left[flock.case], edges)[0] * 1.0}
    by_genotype = dict(zip(flock.genotypes, flock.by_genotype(flock.case), strict=True))
    if epidemic:
        curves["fitted"] = epidemic.cases.sum(1)
    charts: list[Chart] = [
        Lines("Cases in each year of the records", _dates(edges), "cases", curves, True, {"recorded": GREY})
    ]
    order = sorted(by_genotype, key=lambda name: -by_genotype[name])[:14]
    fitted = _fitted_cases(flock, epidemic) if epidemic else {}
    ranges = {
        name: tuple(np.maximum(fitted[name] + np.array([-2, 2]) * np.sqrt(fitted[name]), 0))
        for name in order
        if fitted
    }
    title = "Cases by genotype" + (", with the fitted range" if fitted else "")
    return [*charts, Bars(title, "cases", {name: by_genotype[name] for name in order}, ranges)]


def _fitted_cases(flock: Flock, epidemic: Epidemic) -> dict[str, float]:
    """By the genotype as recorded, so as large a share is unknown as among the real cases."""
    typed, cases = flock.typed[flock.case].mean(), epidemic.cases.sum(0)
    return dict(zip(flock.known, typed * cases, strict=True)) | {UNKNOWN: (1 - typed) * cases.sum()}


def hidden_chart(epidemic: Epidemic) -> Chart:
    hidden, title = epidemic.hidden, "Infected animals in the flock, with a 95% band"
    return Lines(
        title, _dates(hidden.times), "animals", {title: hidden.infected}, band=(hidden.low, hidden.high)
    )


def _incubation_chart(epidemic: Epidemic) -> Chart:
    from epizoo.inference.flock.incubation import depth_density, mean_depth

    means = {name: epidemic.mean_incubation[name].estimate for name in epidemic.trade_off}
    years, (k, l) = (
        np.linspace(0, 2.5 * max(means.values()), 200),
        (epidemic.load[name].estimate for name in "kl"),
    )
    growth = {name: mean_depth(k, l) / mean for name, mean in means.items()}
    curves = {name: each * depth_density(each * years, k, l) for name, each in growth.items()}
    return Lines("Time from infection to onset", Scale("years", years), "density", curves)


def _likeliest(flock: Flock, epidemic: Epidemic) -> Table:
    ids, rows = flock.records.ids[flock.chosen], flock.records.rows[flock.chosen]
    cells = [
        [
            ids[i] or f"row {rows[i]}",
            flock.genotypes[flock.genotype[i]],
            str(as_date(flock.birth[i])),
            f"{epidemic.probability[i]:.0%}",
        ]
        for i in epidemic.likeliest_first[:_ANIMALS_SHOWN].tolist()
    ]
    return Table(["Animal", "Genotype", "Born", "Probability of infection"], "cctn", cells)


def flock_page(found: Identification, warnings: Sequence[str]) -> Page:
    from epizoo.report.page import Gallery, Page, Section

    summary, flock, epidemic = flock_summary(found), found.flock, found.epidemic
    reasons, genotypes, estimates = summary.tables
    paper = "The paper's least squares give kappa {} and lambda {}.".format(
        *(number(v, 3) for v in found.culling.paper.values())
    )
    shares = (
        "Susceptibilities are relative to the highest. The share of cases among the animals that left is "
        "the paper's estimator, and is biased towards 1 where many are infected. Its cohort ratio counts "
        "the survivors, so for a genotype with few animals it is mostly chance. It is blank if that genotype "
        "or the most susceptible has none."
    )
    sections = [
        Section("Records", [reasons, Gallery(case_charts(found))]),
        Section("Estimates", [_POSTERIOR_VERDICTS if epidemic else VERDICTS, estimates]),
        Section("Culling", [Gallery([culling_chart(found)]), paper]),
        Section("Susceptibility", [shares * bool(found.shares), genotypes]),
    ]
    if epidemic:
        loose = any(each.verdict != "determined" for each in epidemic.load.values())
        shape = (
            "Many pairs of k and l give almost the same incubation times, "
            "so the data determine their mean but not k and l."
        )
        sections += [
            Section("Incubation", [shape * loose, Gallery([_incubation_chart(epidemic)])]),
            Section(
                "The hidden epidemic",
                [
                    Gallery([hidden_chart(epidemic)]),
                    "animals.csv lists every living animal. The likeliest to be infected:",
                    _likeliest(flock, epidemic),
                ],
            ),
            *prior_sections(flock, epidemic),
        ]
    return Page(
        "Identification", summary.title, "After Laroche & Touzeau 2005.", summary.facts, warnings, sections
    )
