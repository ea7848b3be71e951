"""The disease-free state: what the population would be had there never been an infection.

Those who start infected, or once infected, are put back where infection would have taken them from. Whatever
brings infection in from outside is left out, and the rest is left to settle.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from epizoo.aliases import Floats
from epizoo.analysis.long_run import search_among
from epizoo.analysis.long_term import LongTermModel
from epizoo.analysis.step_map import StepMap
from epizoo.engine import Dynamics
from epizoo.errors import ComputationError, InputError
from epizoo.model import expressions as ex
from epizoo.model.definition import Definition
from epizoo.model.infection import Infection, hosts_first, law_key, law_of
from epizoo.spelling import spelt

Outcome = Literal["regulated", "grows", "dies out"]

_TRACE = 1e-100


@dataclass(frozen=True)
class DiseaseFree:
    """`dynamics` has no imports, and holds the populations that do not settle as they start.

    `fates` has each such population, and those that are gone without touching the infection. `outcome` and
    `host_growth_rate` are the hosts'. `eigenvalues` are known if they had to be found.
    """

    dynamics: Dynamics
    state: Floats
    fates: dict[tuple[str, ...], Outcome]
    outcome: Outcome
    host_growth_rate: float
    step_map: StepMap
    eigenvalues: tuple[complex, ...] = ()


def disease_free_state(
    long_term: LongTermModel,
    infection: Infection,
    solved_for: Sequence[str],
    near: DiseaseFree | None = None,
    *,
    same_fates: bool = False,
) -> DiseaseFree:
    """The search tries the state `near` first. With `same_fates`, its populations' fates are taken over."""
    model = without_imports(long_term.model, infection)
    closed = Dynamics(model, long_term.grid)
    start, everyone = _start(closed, infection), hosts_first(model)
    hosts = everyone[0]
    fates, rate = (dict(near.fates), near.host_growth_rate) if near and same_fates else ({}, 0.0)
    while True:
        gone = [n for names, fate in fates.items() if _is_gone(names, fate, hosts, infection) for n in names]
        held = [name for names in fates for name in names if name not in (*infection.diseased, *gone)]
        state = np.where(closed.cells_of(gone), 0.0, start)
        dynamics = closed.holding(held, state)
        names = [name for name in solved_for if name not in (*infection.diseased, *held, *gone)]
        populations = [group for group in everyone if set(group) & set(names)]
        search, outcome = (
            search_among(long_term, dynamics.with_none_in(infection.infectious), names, state, populations),
            fates.get(hosts, "regulated"),
        )
        if not populations:
            return DiseaseFree(dynamics, state, fates, outcome, rate, search.step_map)
        alike = near and near.fates == fates and len(near.state) == len(state)
        found = search.run(state, guess=near.state if near and alike else None)
        if found.kind == "settles":
            return DiseaseFree(
                dynamics, found.state, fates, outcome, rate, search.step_map, found.eigenvalues
            )
        if found.kind != "grows" and found.kind != "dies out":
            cause = found.failure or (
                f"the model was not found to settle, grow or die out. A longer {spelt('stop')} gives the "
                "search more time, and a section 'disease_free' says where it starts"
            )
            raise ComputationError(f"{model.name}: without the disease, {cause}")
        fates = fates | {populations[found.which]: found.kind}
        rate = found.rate if populations[found.which] == hosts else rate


def _is_gone(names: Sequence[str], fate: Outcome, hosts: Sequence[str], infection: Infection) -> bool:
    """A predator or a competitor that dies out is gone. Hosts and vectors are held, or R0 would be 0."""
    return fate == "dies out" and names != hosts and not set(names) & set(infection.diseased)


def without_imports(model: Definition, infection: Infection) -> Definition:
    """The model with each import cut by what it would be without any disease."""
    flows = dict(model.flows)
    for flow in (flows[name] for name in infection.imports):
        if key := law_key(flow):
            rest = ex.Call("-", (law_of(flow), ex.emptied(law_of(flow), infection.diseased)))
            law: dict[str, Any] = {key: ex.Where(ex.Compare("<", rest, ex.Number(0.0)), ex.Number(0.0), rest)}
            flows[flow.name] = replace(flow, **law)
    return replace(model, flows=flows)


def _start(dynamics: Dynamics, infection: Infection) -> Floats:
    model = dynamics.model
    if not model.disease_free:
        return _put_back(dynamics, infection)
    for name in model.disease_free.keys() & set(infection.diseased):
        raise InputError(
            f"{model.name}: 'disease_free' names '{name}', which holds the infected: leave it out"
        )
    return Dynamics(replace(model, initial=model.disease_free), dynamics.grid).initial


def _put_back(dynamics: Dynamics, infection: Infection) -> Floats:
    """The initial state with the diseased among their origins, on the same ages, levels and places.

    Where that leaves a choice, they are divided as the healthy there are.
    """
    state = np.where(dynamics.cells_of(infection.diseased), 0.0, dynamics.initial)
    healthy = state.copy()
    for name, origins in infection.origins.items():
        counts = dynamics.part(dynamics.initial, name)
        if not (origins and counts.any()):
            continue
        # A trace in every cell decides where there is nobody to go by.
        room = healthy + _TRACE * dynamics.cells_of(origins)
        weights = [dynamics.part(room, origin) for origin in origins]
        shared = np.min([each.shape for each in (counts, *weights)], 0).astype(int)

        def on_shared(array: Floats, shared: np.ndarray = shared) -> Floats:
            return array.sum(tuple(np.flatnonzero(shared == 1)), keepdims=True)

        whole = sum(map(on_shared, weights))
        for origin, weight in zip(origins, weights, strict=True):
            dynamics.part(state, origin)[...] += on_shared(counts) * (
                weight / np.where(whole > 0, whole, 1.0)
            )
    return state
