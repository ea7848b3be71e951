"""Many runs that advance together, and of which any can take another's place: the particles of a filter."""

from __future__ import annotations

import numpy as np

from epizoo.aliases import Floats
from epizoo.errors import ComputationError
from epizoo.model.grid import memory_available
from epizoo.spelling import spelt
from epizoo.stochastic.codes import NONE, Status
from epizoo.stochastic.faults import explain
from epizoo.stochastic.planning.planner import Planner
from epizoo.stochastic.runner import finish_batch, new_run
from epizoo.stochastic.structs import Ints, Plan
from epizoo.threads import cores

# Each core may hold two generations of states, and needs room to copy one.
_COPIES = 6
_FIRST_ROOM = 2**12


class Swarm:
    """It works in the caller's thread."""

    def __init__(self, planner: Planner, plan: Plan) -> None:
        self._planner, self._plan = planner, plan
        self._run = new_run(plan, 0, np.zeros(0), np.zeros(0), logging=False)
        self._run.update(times=[0.0], time_count=1, held=np.empty(_FIRST_ROOM), kept=np.empty(_FIRST_ROOM))
        self._run.update(held_starts=[0], kept_starts=[0])
        self.events = 0.0

    def start(self, count: int, time: float, random: np.random.Generator) -> Floats:
        return self.advance(np.full(count, NONE), time, random)

    def advance(self, ancestors: Ints, time: float, random: np.random.Generator) -> Floats:
        """A new particle from each of the `ancestors`, run on to `time`. Gives the series of each.

        `events` is then the mean number that a particle has had since the start.
        """
        run, count = self._run, len(ancestors)
        values, run.times[0] = np.empty((count, self._plan.series)), time
        run.update(held=run.kept, kept=run.held, held_starts=run.kept_starts, kept_starts=np.zeros(count + 1))
        run.update(seed=random.bit_generator.random_raw(3), ancestors=ancestors, report=values)
        run.update(number=0, last_number=count, kept_room=len(run.kept), all_events=0)
        finish_batch(self._plan, run, 0)
        while run.status == Status.FULL:
            self._make_room(int(1.5 * run.place * count / (run.number + 1)))
            finish_batch(self._plan, run, 0)
        if run.status:
            raise ComputationError(f"{self._planner.model.name}: {explain(self._planner, run)}")
        self.events = run.all_events / count
        return values

    def _make_room(self, words: int) -> None:
        run, most = self._run, memory_available() // (8 * _COPIES * cores())
        if words > most:
            raise ComputationError(
                f"{self._planner.model.name}: there is memory for about {run.last_number * most // words:,} "
                f"particles of this model, and not for {run.last_number:,}\n"
                f"  help: give fewer {spelt('particles')}"
            )
        kept, filled = np.empty(words), run.kept_starts[run.number]
        kept[:filled] = run.kept[:filled]
        run.update(kept=kept, kept_room=words, status=Status.OK)
