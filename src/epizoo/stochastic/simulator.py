"""A model that is ready to be run with whole animals."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from epizoo.aliases import Floats
from epizoo.errors import ComputationError
from epizoo.model.definition import Definition
from epizoo.stochastic.codes import LOG_COLUMNS, NONE
from epizoo.stochastic.faults import Notes, explain
from epizoo.stochastic.planning.planner import Planner
from epizoo.stochastic.refusals import check_amounts, check_equalities, check_not_shares
from epizoo.stochastic.runner import Outcome, frames_of, make_runs
from epizoo.stochastic.scheme import Scheme, choose_scheme
from epizoo.stochastic.structs import Ints
from epizoo.stochastic.swarm import Swarm
from epizoo.threads import cores, in_threads


@dataclass(frozen=True)
class Runs:
    """`values` are by run, time and series.

    `by_herd` is summed over the runs. It is by the times that are `Simulator.frames`, by herd, and by
    compartment, after which comes the number of runs in which the herd had an infected animal.
    """

    values: Floats
    notes: Notes
    events: int
    by_herd: Floats


@dataclass(frozen=True)
class Lives:
    """Each animal that had an age in one run. For one still there, `left` is NaN and `flow` is empty."""

    born: Floats
    entered: Floats
    left: Floats
    flow: list[str]
    # Where it was last: its compartment, and its level on each group axis, or nothing if it had none.
    compartment: list[str]
    levels: dict[str, list[str]]


class Simulator:
    """`method` is `exact`, `steps`, None for whichever suits, or a scheme that was chosen before.

    Any steps end at the `times` too.
    """

    def __init__(
        self, model: Definition, method: str | Scheme | None = None, times: Sequence[float] = ()
    ) -> None:
        check_amounts(model)
        check_equalities(model)
        began = time.perf_counter()
        self.model = model
        self._planner = planner = in_threads([lambda: Planner(model, times)])[0]
        if not isinstance(method, Scheme):
            check_not_shares(planner)
        self.scheme = scheme = method if isinstance(method, Scheme) else choose_scheme(planner, method)
        self._plan = planner.plan(scheme.stepped, scheme.parts, scheme.most_events)
        self.seconds_to_compile = time.perf_counter() - began

    @property
    def warnings(self) -> tuple[str, ...]:
        celled = (
            f"a law is not linear in a density on '{clock}', so it counts the animals in cells of "
            f"{self._planner.partition.edges[clock][1]:g}; with few in a cell, results depend on that width"
            for clock in sorted(self._planner.program.celled)
        )
        return (*celled, *self._planner.partition.warnings)

    def bias_at(self, times: Floats) -> float | None:
        """That of the scheme; and more, if one of these times lies inside a step."""
        scheme = self.scheme
        if scheme.bias is None:
            return None
        edges, slack = self._planner.agenda.edges_of_steps(scheme.parts), 2 * self._plan.slack
        nearest = edges[np.minimum(np.searchsorted(edges, times - slack), len(edges) - 1)]
        return scheme.bias + scheme.between * bool((np.abs(nearest - times) > slack).any())

    def run(
        self,
        seed: int,
        numbers: range,
        times: Floats,
        threads: int | None = None,
        progress: Callable[[float], None] | None = None,
    ) -> Runs:
        """By default on all cores. A run depends on the `seed` and on its number alone."""
        outcome = self._checked(
            make_runs(self._plan, seed, numbers, times, threads=threads or cores(), progress=progress)
        )
        notes = Notes.joined(Notes.of(self._planner, each) for each in outcome.threads)
        by_herd = np.sum([each.herd_sums[: each.herd_entries] for each in outcome.threads], axis=0)
        shape = len(self.frames(times)), self._plan.herds, self._plan.compartments + 1
        return Runs(outcome.values, notes, outcome.events, by_herd.reshape(shape))

    def swarm(self) -> Swarm:
        return Swarm(self._planner, self._plan)

    def frames(self, times: Floats) -> Ints:
        """The indices of those of the `times` at which counts by herd are kept."""
        return frames_of(self._plan, times)

    def _checked(self, outcome: Outcome) -> Outcome:
        if outcome.failed:
            raise ComputationError(f"{self.model.name}: {explain(self._planner, outcome.failed)}")
        return outcome

    def lives(self, seed: int) -> Lives:
        """Of the first run, in the order of birth."""
        model, plan = self.model, self._plan
        stop = np.array([model.time.stop])
        (run,) = self._checked(make_runs(plan, seed, range(1), stop, threads=1, logging=True)).threads
        present = np.flatnonzero(run.address_of[: run.used] != NONE)
        present = present[plan.is_recorded[plan.bin_compartment[run.address_of[present] % plan.width]] > 0]
        columns = (
            run.began[present * plan.clocks + plan.age],
            run.entered[present],
            np.nan,
            NONE,
            run.address_of[present],
        )
        rows = np.concatenate(
            [
                run.log[: run.log_used * LOG_COLUMNS].reshape(-1, LOG_COLUMNS),
                np.stack(np.broadcast_arrays(*columns), 1),
            ]
        )
        born, entered, left, flows, addresses = rows[np.argsort(rows[:, 0], kind="stable")].T
        sites, bins = np.divmod(addresses.astype(int), plan.width)
        names = np.array(list(model.compartments))[plan.bin_compartment[bins]].tolist()
        indices = np.column_stack([plan.bin_index.reshape(-1, plan.axes)[bins], sites])
        levels = {
            axis: [
                model.levels(axis)[index] if axis in model.compartments[name].axes else ""
                for name, index in zip(names, indices[:, self._planner.survey.place_of(axis)], strict=True)
            ]
            for axis in filter(model.is_group, model.axes)
        }
        return Lives(
            born, entered, left, np.array([*model.flows, ""])[flows.astype(int)].tolist(), names, levels
        )
