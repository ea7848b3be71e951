"""The stages from a model to a plan, in order."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from functools import lru_cache

import numpy as np

from epizoo.model.definition import Definition
from epizoo.model.expressions import TIME
from epizoo.stochastic.codes import NONE, Kind
from epizoo.stochastic.machine_code import address_of_leap
from epizoo.stochastic.planning.agenda import Agenda
from epizoo.stochastic.planning.partition import partitioned
from epizoo.stochastic.planning.placements import Placements
from epizoo.stochastic.planning.routing import fill_routes
from epizoo.stochastic.planning.rows import Rows
from epizoo.stochastic.planning.survey import Survey
from epizoo.stochastic.structs import Plan
from epizoo.stochastic.writing.program import Formula, Program

# Counts are floats, which are exact far beyond this. The probabilities of their draws are not.
MOST_HEADS = 10**12
# Where no bound can be derived, each animal is at first looked at this often in a run.
_LOOKS = 1000


class Planner:
    """Steps end at the `times` too."""

    def __init__(self, model: Definition, times: Sequence[float] = ()) -> None:
        self.model, self.program = model, _program(_Structure(model))
        self.survey = survey = Survey(model, self.program)
        time = model.time
        survey.plan.update(
            start=time.start,
            slack=100 * max(survey.margin(name) for name in survey.spans),
            series=len(model.series),
            most_heads=MOST_HEADS,
            ceiling=_LOOKS / (time.stop - time.start),
        )
        self.partition = partitioned(survey)
        self._rows = Rows(survey, self.partition)
        fill_routes(survey)
        self._placements = Placements(survey)
        self.agenda = Agenda(survey, self.partition.edges[TIME], self._placements, times)
        self._placements.fill()

    def initial_heads(self) -> dict[str, float]:
        """The expected total of each compartment that the initial state names."""
        return {
            each.route.home: self._placements.total(
                self._placements.of_arrival(number, self.model.time.start)
            )
            if each.law == NONE
            else self.survey.number(Formula(each.law))
            for number, each in enumerate(self.program.routes)
            if each.route.kind == Kind.ARRIVAL and each.route.flow is None
        }

    def area_of(self, compartment: str) -> float:
        """That of its region; 0 if it has no place."""
        space, cover = self.model.space, self.program.covers.get(compartment)
        return float(np.prod(space.size) * self.survey.values(cover).mean()) if space and cover else 0.0

    def plan(self, stepped: Collection[str], parts: int, most_events: int, *, expects: bool = False) -> Plan:
        """There is one plan, which each call changes."""
        self._rows.step(stepped)
        self.agenda.fill(
            parts if stepped else 0, choosing=not expects and bool({*stepped} & {*self.model.whole})
        )
        self.survey.plan.update(
            most_events=most_events, expects=expects, leap=address_of_leap() if stepped else 0
        )
        return self.survey.plan


class _Structure:
    """A model, which is equal to any that differs from it in values alone."""

    def __init__(self, model: Definition) -> None:
        self.model = model
        tables = [
            (each.name, each.by, dict(each.knots), each.interpolate, bool(each.raster), each.listed is None)
            for each in model.parameters.values()
        ]
        clocks = [(each.name, each.max, each.growth, each.entry) for each in model.clocks]
        kinds = [(name, type(each).__name__, each is model.herds) for name, each in model.axes.items()]
        parts = model.compartments, model.flows, model.initial, model.outputs, model.grouped
        self._key = repr(
            (model.time.unit, model.time.origin, kinds, clocks, tables, [dict(each) for each in parts])
        )

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Structure) and self._key == other._key


@lru_cache(maxsize=16)
def _program(structure: _Structure) -> Program:
    return Program(structure.model)
