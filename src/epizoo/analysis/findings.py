"""All that analysis finds for one set of values on one grid."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epizoo.aliases import Floats
from epizoo.analysis.disease_free import DiseaseFree, Outcome, disease_free_state
from epizoo.analysis.invasion import RareInfection
from epizoo.analysis.long_run import LongRun, Search, search_among
from epizoo.analysis.long_term import LongTermModel
from epizoo.analysis.newton import fixed_point
from epizoo.analysis.spectrum import leading_rates
from epizoo.engine import Dynamics
from epizoo.model.definition import Definition
from epizoo.model.infection import hosts_first, infection_of, law_of
from epizoo.model.response import stocks_in
from epizoo.threads import on_all_cores, unlocked_cached_property

# Each compartment in all, under `(name, ())`, and by each of its groups, under `(name, (axis,))`.
Counts = dict[tuple[str, tuple[str, ...]], Floats]

# The prevalence given to a model that starts without infection: rare, and yet soon seen to grow or fade.
_SEED_PREVALENCE = 1e-4
# Two states that differ by less than this share of all heads have one R0, to the accuracy of any search.
_SAME_STATE = 1e-10


@dataclass(frozen=True)
class Equilibrium:
    """For a cycle, `counts` are means over the period, and `state` is that at its beginning."""

    state: Floats
    counts: Counts
    eigenvalues: tuple[complex, ...]

    @property
    def totals(self) -> dict[str, float]:
        return {name: float(each) for (name, axes), each in self.counts.items() if not axes}

    @property
    def eigenvalue(self) -> complex | None:
        return self.eigenvalues[0] if self.eigenvalues else None

    @property
    def stable(self) -> bool:
        return self.eigenvalue is None or self.eigenvalue.real < 0


@dataclass(frozen=True)
class StartingPoints:
    """First guesses from similar values, for natural-parameter continuation. Any of them may be missing."""

    disease_free: DiseaseFree | None = None
    eigenvector: Floats | None = None
    r0: float | None = None
    equilibrium: Floats | None = None


class Findings:
    """Each finding is computed when first asked for, by a search that begins at `start`.

    `starting_points` is `start` with each guess replaced as its finding is made, for the next values to use.
    With `same_outcomes`, the populations that grew or died out without disease at `start` are taken to do so
    here too. A finite difference needs that, lest it straddle a threshold.
    """

    def __init__(
        self, long_term: LongTermModel, start: StartingPoints | None = None, *, same_outcomes: bool = False
    ) -> None:
        self._start = start or StartingPoints()
        self._found: dict[str, Any] = {}
        self._same_outcomes = same_outcomes
        self.long_term, self.model = long_term, long_term.model
        self.dynamics = Dynamics(self.model, long_term.grid)
        self.has_infection = any(flow.infects for flow in self.model.flows.values())
        self.infection = infection_of(self.model)
        if not self.infection.infectious:  # With a rate of 0, R0 is 0 and the infection still has a decay.
            self.infection = replace(infection_of(self.model, by_value=False), imports=self.infection.imports)
        self._populations = hosts_first(self.model)
        self.hosts = self._populations[0]
        self._solved_for = _influencing_hosts(self.model, self.hosts)

    @property
    def starting_points(self) -> StartingPoints:
        return replace(self._start, **self._found)

    def find_side_by_side(self) -> None:
        """The reproduction numbers and the equilibrium, which share nothing once the seed is known."""
        if self.long_term.worth_threads and self.growth_rate is not None and self._seeded.any():
            on_all_cores([lambda: (self.r0, self.r_initial), lambda: (self.equilibrium,)])

    @unlocked_cached_property
    def disease_free(self) -> DiseaseFree:
        found = disease_free_state(
            self.long_term,
            self.infection,
            self._solved_for,
            self._start.disease_free,
            same_fates=self._same_outcomes,
        )
        self._found.update(disease_free=found)
        return found

    @unlocked_cached_property
    def disease_free_counts(self) -> Counts:
        return self._counts(self.disease_free.dynamics, self.disease_free.state)

    @property
    def about(self) -> str:
        if self.disease_free.outcome != "regulated":
            return "initial population"
        if self.long_term.period is None:
            return "steady state"
        return (
            "yearly cycle"
            if math.isclose(self.long_term.period, self.model.time.length_of("year"), rel_tol=1e-3)
            else "cycle"
        )

    @unlocked_cached_property
    def rare(self) -> RareInfection | None:
        if not self.infection.infectious:
            return None
        free, guess = self.disease_free, self._start.eigenvector
        if guess is not None and len(guess) != self.dynamics.cells_of(self.infection.infectious).sum():
            guess = None
        return RareInfection(self.long_term, free.dynamics, free.state, self.infection.infectious, guess)

    @unlocked_cached_property
    def growth_rate(self) -> float | None:
        if self.rare is None:
            return None
        rate = self.rare.growth_rate()
        self._found.update(eigenvector=self.rare.shape)
        return rate

    @unlocked_cached_property
    def r0(self) -> float | None:
        if self.rare is None or self.growth_rate is None:
            return 0.0 if self.has_infection else None
        r0 = self.rare.reproduction_number(self._start.r0)
        self._found.update(eigenvector=self.rare.shape, r0=r0)
        return r0

    @unlocked_cached_property
    def r_initial(self) -> float | None:
        """As R0, with the uninfected held as the file starts them, and the infected taken away."""
        free, infection = self.disease_free, self.infection
        if self.rare is None:
            return self.r0
        infected = {
            *infection.infectious,
            *(flow.target for flow in self.model.flows.values() if flow.infects),
        }
        uninfected = [name for name in self.model.compartments if name not in infected]
        state = np.where(self.dynamics.cells_of(uninfected), self.dynamics.initial, 0.0)
        if self.long_term.period is None and np.abs(state - free.state).sum() <= _SAME_STATE * state.sum():
            return self.r0
        # Without a map, nothing has time to change.
        held = (
            free.dynamics
            if self.long_term.has_jacobian and not free.dynamics.held
            else free.dynamics.holding(uninfected, state)
        )
        rare = RareInfection(self.long_term, held, state, infection.infectious, self.rare.shape)
        return rare.reproduction_number(self.r0)

    @unlocked_cached_property
    def long_run(self) -> LongRun:
        """The fate of the model with the disease."""
        free = self.disease_free
        if not self.has_infection:
            if free.outcome != "regulated":
                return LongRun(free.outcome, free.state, rate=free.host_growth_rate)
            rates = free.eigenvalues or leading_rates(free.step_map, free.state, self.long_term)
            return LongRun("settles", free.state, eigenvalues=rates)
        cannot_invade = free.outcome == "regulated" and self.growth_rate is not None and self.growth_rate < 0
        cannot_invade = cannot_invade and not self.infection.imports
        guess = self._start.equilibrium
        guess = guess if guess is not None and len(guess) == len(self._seeded) else None
        found = self._with_disease.run_on(self._seeded, guess=guess, brief=cannot_invade)
        equilibrium = found.state if found.kind == "settles" else None
        self._found.update(equilibrium=equilibrium)
        return (
            LongRun("fades", found.state)
            if cannot_invade and found.kind == "unknown" and not found.failure
            else found
        )

    @unlocked_cached_property
    def outcome(self) -> Outcome:
        found = self.long_run
        if found.which == 0 and found.kind in ("grows", "dies out"):
            return "grows" if found.kind == "grows" else "dies out"
        if found.failure:
            return "regulated"
        if found.kind == "unknown" or (found.eigenvalue and found.eigenvalue.real > 0 and self.has_infection):
            if self.extreme_rate(abundant=True) > 0:
                return "grows"
            if self.extreme_rate(abundant=False) < 0:
                return "dies out"
        return "regulated"

    @property
    def search_failed(self) -> bool:
        """Whether the hosts stay bounded with the disease, and yet no equilibrium was found."""
        return self.outcome == "regulated" and self.long_run.kind not in ("settles", "fades")

    @unlocked_cached_property
    def persists(self) -> bool | None:
        """Whether there are infected animals in the long run. None without infection, or if unknown."""
        if not self.has_infection or self.search_failed:
            return None
        if self.outcome == "regulated":
            return self.long_run.kind == "settles"
        if self.outcome == "dies out":
            return self._outlasts_the_hosts()
        search, state = self._with_disease, self.long_run.state
        return bool(
            search.step_map.over(self.long_term.stretch)(state)[search.infected].sum()
            > state[search.infected].sum()
        )

    def _outlasts_the_hosts(self) -> bool | None:
        search, infectious = self._with_disease, self.dynamics.cells_of(self.infection.infectious)
        gone, *others = search.populations
        others.sort(key=lambda cells: not (cells & infectious).any())
        if not (others and (others[0] & infectious).any()):
            return False
        search = replace(search, populations=others, infected=infectious & ~gone)
        found = search.run_on(np.where(gone, 0.0, self.long_run.state))
        return {"settles": True, "fades": False, "dies out": False}.get(found.kind)

    def extreme_rate(self, *, abundant: bool) -> float:
        """The hosts' growth rate with the disease, when they are very many or very few."""
        search = self._with_disease
        return search.extreme_rate(
            self._seeded, 0, self._seeded[search.populations[0]].sum(), abundant=abundant
        )

    @unlocked_cached_property
    def equilibrium(self) -> Equilibrium | None:
        if self.long_run.kind != "settles":
            return None
        state, names = self.long_run.state, self._solved_for
        # Those who depend on the hosts, but not the hosts on them, are left out unless they settle too.
        everyone = [name for name in self.model.compartments if name not in _counters(self.model)]
        renewed = any(not flow.sources and flow.target not in names for flow in self.model.flows.values())
        if len(everyone) > len(names) and (self.long_term.small or renewed):
            whole = search_among(self.long_term, self.dynamics, everyone, state, self._populations)
            joint = fixed_point(whole.step_map, state, whole.populations[0], dense=self.long_term.small)
            state, names = (state, names) if joint is None else (joint, everyone)
        counts = {key: each for key, each in self._counts(self.dynamics, state).items() if key[0] in names}
        return Equilibrium(state, counts, self.long_run.eigenvalues)

    def _counts(self, dynamics: Dynamics, state: Floats) -> Counts:
        return dynamics.means(state, self.long_term.stretch if self.long_term.period else 0)

    @unlocked_cached_property
    def _seeded(self) -> Floats:
        """The initial state, with a little infection if it has none."""
        state, rare = self.dynamics.initial.copy(), self.rare
        if rare and self.growth_rate is not None and not state[rare.cells].any():
            hosts = state[self.dynamics.cells_of(self.hosts)].sum() or self.disease_free.state.sum()
            state[rare.cells] = _SEED_PREVALENCE * hosts * rare.shape
        return state

    @unlocked_cached_property
    def _with_disease(self) -> Search:
        populations = [group for group in self._populations if set(group) & set(self._solved_for)]
        # Conserved totals are those of the model's own initial state, without the seed.
        search = search_among(
            self.long_term, self.dynamics, self._solved_for, self.dynamics.initial, populations
        )
        infected = [
            name for name in self.infection.infectious or self.infection.diseased if name in self._solved_for
        ]
        among_hosts = [name for name in infected if name in populations[0]]
        return replace(search, infected=self.dynamics.cells_of(among_hosts or infected) if infected else None)


def _counters(model: Definition) -> set[str]:
    """Compartments such as the dead, which only fill and which nothing reads, in a population with births."""
    flows = model.flows.values()
    active = {name for flow in flows for name in (*flow.sources, *stocks_in(law_of(flow)))}
    active |= {flow.target for flow in flows if flow.target and (flow.infects or not flow.sources)}
    open_ones = [
        group for group in model.populations if any(not f.sources and f.target in group for f in flows)
    ]
    return {name for group in open_ones for name in group} - active


def _influencing_hosts(model: Definition, hosts: tuple[str, ...]) -> list[str]:
    """The hosts, and every population on which they or an infection depend."""
    needed = {
        *hosts,
        *(flow.target for flow in model.flows.values() if flow.infects and flow.target),
    }
    needed &= {*hosts, *infection_of(model, by_value=False).infectious}
    for _ in model.compartments:
        touching = [flow for flow in model.flows.values() if needed & {*flow.sources, flow.target}]
        needed = needed.union(*(stocks_in(law_of(flow)) for flow in touching))
        needed = needed.union(*(stocks_in(model.compartments[name].diffusion) for name in needed))
        needed = needed.union(*(group for group in model.populations if needed & set(group)))
    return [name for name in model.compartments if name in needed - _counters(model)]
