"""A model file that starts from the flock as it stands at the end of its records."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from epizoo.aliases import Floats
from epizoo.files.records import as_date
from epizoo.inference.flock.culling import Culling
from epizoo.inference.flock.epidemic import Epidemic
from epizoo.inference.flock.incubation import mean_depth
from epizoo.inference.flock.sampler import AHEAD
from epizoo.inference.flock.window import Flock
from epizoo.language import Source, load_text
from epizoo.language.text.diagnostics import Span, Text
from epizoo.language.text.nodes import Entries, to_node, to_yaml

# Long enough for a change of rams to replace the flock.
_YEARS_AHEAD = 10
# Births and allele frequencies are means over these years: enough to smooth, and few enough to be current.
_RECENT_YEARS = 3
# The scenario of culling takes genotypes above this susceptibility: in scrapie-flock, the top three.
_CULLED_ABOVE = 0.3
# The load's axis is this many of the longest mean incubation, and at least this many years.
_INCUBATIONS, _LEAST_YEARS = 3, 10
# Stands in for a count of zero, so that shares of it are defined.
_NEXT_TO_NONE = 1e-9

_FLOWS = {
    "births": {"to": "S", "amount": "lamb_crop * offspring(ewes / max(total(ewes), 1), rams)"},
    "infection": {"from": "S", "to": "I", "rate": "K * sigma * lambing * total(I)", "infects": "true"},
    "culling": {"from": ["S", "I"], "rate": "weibull_hazard(age, kappa, lambda)"},
    "cases": {"from": "I", "at_end_of": "load"},
    "old_age": {"from": ["S", "I"], "at_end_of": "age"},
}
# Only ewes of a year or more have lambs: else a lamb that is born infected would pass it on at once.
_LET_WITH_DAMS = {
    "infected_dams": "sum((age >= 1) * I, age, load)",
    "healthy_dams": "sum((age >= 1) * S, age)",
    "per_dam": "lamb_crop / max(total(healthy_dams + infected_dams), 1)",
}
_FLOWS_WITH_DAMS = {
    "births": {
        "to": "S",
        "amount": (
            "per_dam * (offspring(healthy_dams, rams) + (1 - from_dam * sigma) * offspring(infected_dams, "
            "rams))"
        ),
    },
    "born_infected": {
        "to": "I",
        "amount": "per_dam * from_dam * sigma * offspring(infected_dams, rams)",
        "infects": "true",
    },
}


def forecast_model(flock: Flock, culling: Culling, epidemic: Epidemic, cull: int) -> Source:
    """One scenario leaves out the `cull` animals that are likeliest to be infected."""
    present, today = _Present(flock, culling, epidemic), as_date(flock.stop)
    sigma = np.array([each.estimate for each in epidemic.susceptibility.values()])
    alleles = sorted({allele for name in flock.known for allele in name.split("/")})
    dosage = np.array([[name.split("/").count(allele) for allele in alleles] for name in flock.known])
    recent = (flock.birth > flock.stop - _RECENT_YEARS) & (flock.birth >= flock.start)
    recent &= flock.arrived < flock.birth + 1  # Those bought as adults were no lambs of this flock.
    frequencies = (flock.by_genotype(recent)[: len(sigma)] + _NEXT_TO_NONE) @ dosage
    carriers = np.bincount(flock.genotype)[: len(sigma)] * dosage.T
    resistant = alleles[int(np.argmin(carriers @ sigma / carriers.sum(1)))]
    lambs = (
        recent.sum()
        / min(_RECENT_YEARS, flock.stop - flock.start)
        * np.exp(culling.hazard_up_to(np.array(flock.min_age)))
    )
    estimates = {"K": epidemic.transmission} | culling.estimates | epidemic.load
    estimates |= {"from_dam": epidemic.from_dam} if epidemic.from_dam else {}
    longest = max(each.estimate for each in epidemic.mean_incubation.values())
    kept = flock.alive.copy()
    kept[epidemic.likeliest_first[:cull]] = False
    model = {
        "epizoo": 1,
        "title": f"Scrapie in the flock from {today} on",
        "source": "The equations of Laroche & Touzeau 2005, with values estimated from the flock's records.",
        "time": {"unit": "year", "start": today, "stop": as_date(flock.stop + _YEARS_AHEAD), "step": "1/96"},
        "axes": {
            "genotype": {"alleles": alleles},
            "age": {"kind": "age", "max": f"{present.months}/12", "cell": "1/12"},
            "load": {
                "kind": "load",
                "max": max(math.ceil(_INCUBATIONS * longest), _LEAST_YEARS),
                "cell": "1/6",
                "growth": "c",
                "entry": "gamma_pdf(load, k, l)",
            },
        },
        "parameters": {
            **{name: _rounded(each.estimate) for name, each in estimates.items()},
            "season_start": _rounded(flock.season[0]),
            "season_length": _rounded(flock.season[1]),
            "lambs": {"value": _rounded(lambs), "about": "lambs a year, as of late"},
            "sigma": present.table("relative susceptibility; 0 for genotypes never seen", sigma),
            "c": present.table(
                "growth rate of the load", present.growth, default=_rounded(present.growth.min())
            ),
            "rams": {
                "about": "allele frequencies of the rams, taken as those of recent lambs",
                "by": "allele",
                "values": dict(zip(alleles, frequencies / frequencies.sum(), strict=True)),
            },
            **present.of(flock.alive),
        },
        "compartments": {"S": ["genotype", "age"], "I": ["genotype", "age", "load"]},
        "let": {
            "lambing": "season(season_start, season_start + season_length)",
            "lamb_crop": "lambs * lambing / season_length",
            "ewes": "sum(S, age) + sum(I, age, load)",
            **(_LET_WITH_DAMS if epidemic.from_dam else {}),
        },
        "flows": _FLOWS | (_FLOWS_WITH_DAMS if epidemic.from_dam else {}),
        "initial": {"S": "healthy", "I": "incubating * loads / sum(loads, load)"},
        "outputs": {"prevalence": "total(I) / max(total(ewes), 1)"},
        "scenarios": {
            "resistant_rams": {
                "parameters": {"rams": {"by": "allele", "values": {resistant: 1}, "default": 0}}
            },
            "cull_the_susceptible": {
                "flows": {"cull": {"from": ["S", "I"], "at": today, "fraction": f"sigma > {_CULLED_ABOVE}"}}
            },
            "cull_the_likeliest": {
                "parameters": present.of(kept, f", without the first {cull} of animals.csv")
            },
        },
    }
    document = to_node(model, Span(Text("", ""), 0, 0))
    assert isinstance(document, Entries)
    return load_text(to_yaml(document), "flock.yaml")


class _Present:
    """The living animals as tables. One of unknown genotype is shared out as its posterior says."""

    def __init__(self, flock: Flock, culling: Culling, epidemic: Epidemic) -> None:
        self._genotypes, self._epidemic = flock.known, epidemic
        oldest = culling.max_age or math.ceil(flock.ages[1].max()) + 1
        self.months = round(12 * oldest)
        self._month = np.minimum((12 * (flock.stop - flock.birth)).astype(int), self.months - 1)
        depth = mean_depth(epidemic.load["k"].estimate, epidemic.load["l"].estimate)
        self.growth = depth / np.array([each.estimate for each in epidemic.mean_incubation.values()])

    def table(
        self, about: str, values: Iterable[Any], by: Any = "genotype", **more: object
    ) -> dict[str, object]:
        rows = dict(zip(self._genotypes, map(_rounded, values), strict=True))
        return {"about": about, "by": by, "values": rows, "default": 0} | more

    def of(self, chosen: np.ndarray, note: str = "") -> dict[str, object]:
        healthy, infected = (self._epidemic.living * chosen[:, None, None]).T
        tables = {
            "healthy": ("uninfected animals, per year of age", self._by_age(healthy), "age"),
            "incubating": ("infected animals, per year of age", self._by_age(infected), "age"),
            "loads": ("density of the load among the infected", self._loads(infected), "load"),
        }
        return {
            name: self.table(about + note, rows, ["genotype", clock], interpolate="step")
            for name, (about, rows, clock) in tables.items()
        }

    def _by_age(self, chances: Floats) -> list[dict[str, float]]:
        density = 12 * np.array([np.bincount(self._month, row, self.months) for row in chances])
        knots = np.flatnonzero(np.append(True, np.diff(density).any(0)))
        return [{f"{knot}/12": row[knot] for knot in knots} for row in density]

    def _loads(self, infected: Floats) -> list[dict[str, float]]:
        """From each animal's time to onset t, since its load is then exp(-growth t)."""
        ill_by = infected / np.maximum(self._epidemic.probability, _NEXT_TO_NONE) @ self._epidemic.onsets
        depths = np.append(0, np.median(self.growth) * AHEAD)
        loads = np.append(np.exp(-depths), 0)
        rows = []
        for growth, onsets, count in zip(self.growth, ill_by, infected.sum(1), strict=True):
            counts = np.diff(
                np.append(np.interp(depths / growth, np.append(0, AHEAD), np.append(0, onsets)), count)
            )
            shares = np.maximum(counts, _NEXT_TO_NONE) / np.maximum(counts, _NEXT_TO_NONE).sum()
            rows.append(dict(zip(map(_rounded, loads[:0:-1]), (shares / -np.diff(loads))[::-1], strict=True)))
        return rows


def _rounded(value: Any) -> Any:
    return {key: _rounded(each) for key, each in value.items()} if isinstance(value, dict) else f"{value:.6g}"
