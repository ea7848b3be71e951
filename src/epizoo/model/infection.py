"""Which compartments belong to the disease, derived from where the flows lead and what their laws need."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache

from epizoo.model import expressions as ex
from epizoo.model.definition import ClockEnd, Definition, Event, Flow, Inflow, Records, Transition
from epizoo.model.response import Response, zero_factors


@dataclass(frozen=True)
class Infection:
    """`diseased` compartments cannot be reached without infection. Of them, the `infectious` ones feed
    back into a flow that `infects` while the infection is rare: the exposed do, and the recovered do not."""

    diseased: tuple[str, ...]
    infectious: tuple[str, ...]
    # Those who count towards prevalence: the infectious, or if there are none, the newly infected.
    infected: tuple[str, ...]
    # The infectious compartments in sets that each sustain themselves, as strains do.
    cycles: tuple[tuple[str, ...], ...]
    # For each diseased compartment, the healthy ones from which its animals come. Larvae have none.
    origins: Mapping[str, tuple[str, ...]]
    # The flows that bring infection in even if there is none.
    imports: tuple[str, ...]


def infection_of(model: Definition, *, by_value: bool = True) -> Infection:
    """With `by_value`, a route whose parameter is now 0 does not count as feeding back.

    What the model's `disease_free` section names is healthy, unless it is infectious.
    """
    flows = tuple(flow for flow in model.flows.values() if not is_one_off(flow))
    zeros = zero_factors(model, map(law_of, flows)) if by_value else frozenset()
    return _infection(tuple(model.compartments), flows, zeros, frozenset(model.disease_free))


def infected_animals(model: Definition) -> tuple[str, ...]:
    """The compartments of whole animals that feed back into a flow that infects."""
    infection = infection_of(model)
    if not infection.infectious:  # transmission is set to 0, but those who carry the infection still do
        infection = infection_of(model, by_value=False)
    return tuple(name for name in infection.infected if not model.compartments[name].continuous)


def hosts_first(model: Definition) -> list[tuple[str, ...]]:
    """The populations, led by one that carries the infection on, and is not just worms or a dead end."""
    infection = infection_of(model, by_value=False)
    marked = {flow.target for flow in model.flows.values() if flow.infects}

    def rank(names: tuple[str, ...]) -> tuple[bool, bool]:
        carries = set(names) & marked and set(names) & set(infection.infectious)
        return set(names) <= set(infection.diseased), not carries

    return sorted(model.populations, key=rank)


def is_one_off(flow: Flow) -> bool:
    """Whether it acts at instants that do not repeat, as triggers and records do too."""
    return isinstance(flow, Records) or (isinstance(flow, Event) and flow.every is None)


def law_key(flow: Flow) -> str | None:
    """The field that holds the expression to which a flow is in proportion."""
    keys = {Transition: ["rate"], Inflow: ["amount"], ClockEnd: ["fraction"], Event: ["count", "fraction"]}
    return next((key for key in keys.get(type(flow), ()) if getattr(flow, key) is not None), None)


def law_of(flow: Flow) -> ex.Expr:
    return getattr(flow, key) if (key := law_key(flow)) else ex.Number(1.0)


@lru_cache(maxsize=64)
def _infection(
    names: tuple[str, ...], flows: tuple[Flow, ...], zeros: frozenset[ex.Expr], declared: frozenset[str]
) -> Infection:
    graph = _Graph([flow for flow in flows if flow.target])
    diseased = graph.diseased(declared)
    feeders = graph.feeders(diseased, zeros)
    infectious, rare = graph.infectious(diseased, zeros), Response(diseased, zeros)
    reaching = {name: _closure(feeders[name], feeders.__getitem__) for name in infectious}
    cycles = (
        tuple(other for other in names if other in reaching[name] and name in reaching.get(other, ()))
        for name in names
        if name in infectious
    )

    def ordered(chosen: Collection[str]) -> tuple[str, ...]:
        return tuple(name for name in names if name in chosen)

    return Infection(
        diseased=ordered(diseased),
        infectious=ordered(infectious),
        infected=ordered(infectious or graph.marked),
        cycles=tuple(dict.fromkeys(filter(None, cycles))),
        origins={name: ordered(graph.origins(name, diseased)) for name in ordered(diseased)},
        imports=tuple(f.name for f in graph.flows if f.target in diseased and not _stops(f, diseased, rare)),
    )


class _Graph:
    """The flows that lead somewhere."""

    def __init__(self, flows: list[Flow]) -> None:
        self.flows = flows
        self.marked = {flow.target for flow in flows if flow.infects and flow.target}

    def diseased(self, declared: Collection[str]) -> set[str]:
        """All that infection leads to, less what it starts from and what has a healthy way in."""
        healthy: set[str] = set()
        while True:
            reached, susceptible = self._reached(healthy)
            if susceptible:
                healthy |= susceptible
                continue
            rare = Response(reached)
            fed = {flow.target for flow in self.flows if flow.target and not _stops(flow, reached, rare)}
            found = (fed | set(declared)) & reached - self.marked - self.infectious(reached, ())
            if not found:
                return reached
            healthy |= found

    def _reached(self, healthy: set[str]) -> tuple[set[str], set[str]]:
        """What infection leads to; and those of them, if any, from which some infection must have started."""
        reached, exposures = set(self.marked), list[Flow]()
        while True:
            rare = Response(reached)
            exposures += [
                f for f in self.flows if f.sources and f not in exposures and self._exposes(f, rare)
            ]
            led = (f for f in self.flows if reached & set(f.sources) or rare.vanishes(law_of(f)))
            if not (more := {flow.target for flow in led if flow.target} - reached - healthy):
                break
            # Animals first: a law may vanish only because the susceptible have been taken for diseased.
            moved = {flow.target for flow in self.flows if reached & set(flow.sources)}
            reached |= more & moved or more
            if susceptible := self._susceptible(reached, exposures):
                return reached, susceptible
        return reached, self._susceptible(reached, exposures)

    def _exposes(self, flow: Flow, rare: Response) -> bool:
        law = law_of(flow)
        return bool(rare.drivers(law)) if flow.infects else law.reads_state and rare.vanishes(law)

    def _susceptible(self, reached: set[str], exposures: list[Flow]) -> set[str]:
        """The sources of an infection that could otherwise be traced back to nobody who is healthy."""
        for flow in [*exposures, *(flow for flow in self.flows if flow.infects and flow.sources)]:
            ancestry = _closure(flow.sources, self._sources_of)
            born = {f.target for f in self.flows if not f.sources and f.target} & ancestry - self.marked
            if ancestry <= reached and (flow in exposures or not born):
                exposed = {
                    s for f in (*exposures, flow) if f.target in {*ancestry, flow.target} for s in f.sources
                }
                candidates = exposed & ancestry - self.marked
                if candidates := candidates & _closure(born, self._healthy_moves(exposures)) or candidates:
                    return candidates
        return set()

    def _sources_of(self, name: str) -> set[str]:
        return {source for flow in self.flows if flow.target == name for source in flow.sources}

    def _healthy_moves(self, exposures: list[Flow]) -> Callable[[str], set[str]]:
        moves = [flow for flow in self.flows if not flow.infects and flow not in exposures]
        return lambda name: {flow.target for flow in moves if name in flow.sources and flow.target}

    def feeders(self, diseased: set[str], zeros: Collection[ex.Expr]) -> dict[str, set[str]]:
        """For each diseased compartment, those with which its arrivals grow in proportion."""
        rare = Response(diseased, zeros)
        return {
            name: {
                each for flow in self.flows if flow.target == name for each in _drivers(flow, diseased, rare)
            }
            for name in diseased
        }

    def infectious(self, diseased: set[str], zeros: Collection[ex.Expr]) -> set[str]:
        rare = Response(diseased, zeros)
        direct = {name for flow in self.flows if flow.infects for name in _drivers(flow, diseased, rare)}
        return _closure(direct, self.feeders(diseased, zeros).__getitem__)

    def origins(self, name: str, diseased: set[str]) -> set[str]:
        """The nearest healthy compartments, going back along the flows.

        For the newborn of the diseased, who come from none, they are the nearest going forward.
        """
        for following in (self._sources_of, self._healthy_moves([])):
            front = seen = {name}
            while front and not front - diseased:
                front = {other for each in front for other in following(each)} - seen
                seen = seen | front
            if front:
                break
        return front - diseased


def _stops(flow: Flow, empty: set[str], rare: Response) -> bool:
    return rare.vanishes(law_of(flow)) or (bool(flow.sources) and set(flow.sources) <= empty)


def _drivers(flow: Flow, empty: set[str], rare: Response) -> set[str]:
    """The empty compartments with which the flow grows in proportion."""
    law, sources = law_of(flow), set(flow.sources)
    carried = set() if rare.vanishes(law) else sources & empty
    return carried | (rare.drivers(law) if not sources or sources - empty else set())


def _closure(first: Iterable[str], following: Callable[[str], set[str]]) -> set[str]:
    found, front = set[str](), set(first)
    while front:
        found |= front
        front = {each for name in front for each in following(name)} - found
    return found
