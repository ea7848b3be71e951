"""Where newcomers start: the expected share in each level and site, and tables to draw their clocks from."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np

from epizoo.aliases import Floats
from epizoo.errors import ComputationError
from epizoo.model.expressions import TIME
from epizoo.stochastic.codes import NONE, Start
from epizoo.stochastic.planning.routing import start_of, starts_of
from epizoo.stochastic.planning.survey import Pieces, Survey, Tightness, exactly, points
from epizoo.stochastic.planning.tables import GAUSS_POINTS
from epizoo.stochastic.writing.program import Formula, Spread, Written
from epizoo.stochastic.writing.terms import SITES

# A density is even inside each piece. These are the equal pieces of each clock, by how many it is on; it is
# cut at its jumps too, and wherever it would change by more than a quarter.
_PIECES = {1: 1024, 2: 192}
_PIECES_OF_MANY, _FEWEST_PIECES, _VALUES_WANTED = 32, 64, 4e6
_SMOOTH = Tightness(0.25, np.inf, 1e-6, 2000)
_ROUNDING = 1e-11


class Placements:
    """The first ones are those of the routes."""

    def __init__(self, survey: Survey) -> None:
        self._survey, self._program = survey, survey.program
        self._ranges = (*self._program.axes, SITES)
        self._shares: list[Floats] = []
        self._spans: list[Floats] = []
        self._strides: list[Sequence[int]] = []
        self._spreads: list[list[int]] = []
        self._masses: list[Floats] = []
        self._bins: list[np.ndarray] = []
        self._sites: list[np.ndarray] = []
        self._made: dict[tuple[int, float | None], int] = {}
        self._entries = {clock: self._entry(clock) for clock in self._program.entries}
        for written in self._program.routes:
            self._spreads.append(self._entering(written))
            self._masses.append(np.zeros(0))

    def _entry(self, clock: str) -> int:
        survey, start = self._survey, self._survey.model.time.start
        growth = survey.values(self._program.growth[clock])
        self._require(
            f"the growth of '{clock}'", growth, (growth > 0) & np.isfinite(growth), "it must be positive"
        )
        weight, spread = self._program.entries[clock]
        number, mass = self._spread(spread, start)
        total = mass * self._on_all(weight.value, start)
        what = f"the total of the entry density of '{clock}'"
        self._require(
            what, total, (total > 0) & np.isfinite(total), "it must be positive, and nowhere negative"
        )
        return number

    def _entering(self, written: Written) -> list[int]:
        new = (
            clock
            for clock in self._entries
            if start_of(written.route, clock, self._survey.model) == Start.NEW
        )
        return [self._entries[clock] for clock in new]

    def of_arrival(self, number: int, time: float) -> int:
        """The placement of a route's arrivals at an instant."""
        written = self._program.routes[number]
        key = number, time if is_timed(written) else None
        if key not in self._made:
            weight, *parts = written.shape
            spreads = [self._spread(each, time) for each in parts]
            factors = [self._on_all(weight.value, time), *(mass for _, mass in spreads)]
            mass = np.where(
                reduce(np.logical_or, (each == 0 for each in factors)), 0.0, reduce(np.multiply, factors)
            )
            self._require(
                describe_shape(written),
                mass,
                (mass >= -_ROUNDING) & np.isfinite(mass),
                "it must be finite and not negative",
            )
            own = {
                *self._survey.model.compartments[written.route.home].axes,
                *[SITES] * written.in_cells,
            } - set(self._program.clocks)
            extents = [self._survey.size(name) if name in own else 1 for name in self._ranges]
            self._made[key] = len(self._masses)
            self._add_masses(np.broadcast_to(np.maximum(mass, 0), extents), written)
            self._spreads.append(
                [each for each, _ in spreads] if written.route.shape else self._entering(written)
            )
        return self._made[key]

    def _add_masses(self, masses: Floats, written: Written) -> None:
        """Rounding keeps whole totals along the first axis, so one that has such totals goes first."""
        survey, route = self._survey, written.route
        is_triggered = getattr(route.flow, "when", None) is not None
        is_known = written.law != NONE and not (written.reads or is_triggered) and masses.any()
        counts = masses * (survey.number(Formula(written.law)) / masses.sum() if is_known else 1)

        def rank(axis: int) -> int:
            """The cells of a level stand together, and so do the levels of a herd that a trigger may pick."""
            if axis == masses.ndim - 1 and (survey.model.space or is_triggered):
                return 2 if survey.model.space else -1
            totals = np.moveaxis(counts, axis, 0).reshape(counts.shape[axis], -1).sum(1)
            return int(not np.allclose(totals, totals.round(), rtol=1e-9))

        first = survey.plan.bin_starts[list(survey.model.compartments).index(route.home)]
        bins = first + np.arange(masses[..., 0].size).reshape(*masses.shape[:-1], 1)
        sites = np.arange(masses.shape[-1]) if written.in_cells else survey.given.cells
        order = sorted(range(masses.ndim), key=rank)
        for kept, values in ((self._masses, masses), (self._bins, bins), (self._sites, sites)):
            kept.append(np.broadcast_to(values, masses.shape).transpose(order).ravel())

    def total(self, placement: int) -> float:
        return float(self._masses[placement].sum())

    def _require(self, what: str, values: Floats, valid: np.ndarray, rule: str) -> None:
        if not valid.all():
            place = np.unravel_index(np.argmin(valid), valid.shape)
            model, named = self._survey.model, zip(self._ranges, place, valid.shape, strict=False)
            levels = [
                f"{name} {model.levels(name)[index]}"
                for name, index, size in named
                if size > 1 and name != SITES and valid.ndim == len(self._ranges)
            ]
            shown = (
                "negative or not a number in places" if np.isnan(values[place]) else f"{values[place]:.6g}"
            )
            raise ComputationError(
                f"{model.name}: {what} is {shown}{' at ' * bool(levels)}{', '.join(levels)}: {rule}"
            )

    def _on_all(self, formula: Formula, time: float, clocks: Mapping[str, Pieces] | None = None) -> Floats:
        """Its values, with a dimension for each axis and one for the sites."""
        values = self._survey.values(formula, {TIME: points(np.array([time])), **(clocks or {})})
        names = [each.range for each in formula.arguments]
        ordered = values.transpose([names.index(name) for name in (*self._ranges, TIME) if name in names])
        return ordered.reshape(
            [values.shape[names.index(name)] if name in names else 1 for name in self._ranges]
        )

    def _edges(self, spread: Spread, clock: str, time: float) -> Floats:
        survey, now = self._survey, {TIME: points(np.array([time]))}
        levels = np.prod(
            [survey.size(each.range) for each in spread.value.arguments if each not in spread.value.moving]
        )
        affordable = max(_FEWEST_PIECES, int((_VALUES_WANTED / levels) ** (1 / len(spread.clocks))))
        count = min(_PIECES.get(len(spread.clocks), _PIECES_OF_MANY), affordable)
        own = (each for each in spread.switches if {index.range for index in each.moving} <= {clock, TIME})
        cuts = [survey.cuts(each, clock, exactly(_SMOOTH.most_pieces), now) for each in own]
        if spread.bounds:
            cuts.append(
                survey.cuts(
                    spread.bounds,
                    clock,
                    _SMOOTH._replace(most_pieces=min(affordable, _SMOOTH.most_pieces)),
                    now,
                )
            )
        return survey.merged(clock, [np.linspace(*survey.spans[clock], count + 1), *cuts])

    def _spread(self, spread: Spread, time: float) -> tuple[int, Floats]:
        """Its number, and its integral in each level and site: NaN where it is negative in places."""
        clocks = self._program.clocks
        edges = {clock: self._edges(spread, clock, time) for clock in spread.clocks}
        samples = [
            self._on_all(
                spread.value,
                time,
                {
                    clock: points(edges[clock][:-1] + share * np.diff(edges[clock]))
                    for clock, share in zip(edges, shares, strict=True)
                },
            )
            for shares in itertools.product(GAUSS_POINTS, repeat=len(edges))
        ]
        masses = np.where(np.min(samples, 0) < -_ROUNDING, np.nan, np.maximum(np.mean(samples, 0), 0))
        grids = np.meshgrid(
            *(np.arange(len(edges[each]) - 1) if each in edges else [0] for each in clocks), indexing="ij"
        )
        spans = np.full((grids[0].size, len(clocks), 2), np.nan)
        for clock, each in edges.items():
            piece = grids[clocks.index(clock)].ravel()
            spans[:, clocks.index(clock)] = np.stack([each[piece], np.diff(each)[piece]], 1)
        levels = masses.shape[len(clocks) :]
        by_piece = np.broadcast_to(masses, (*grids[0].shape, *levels)).reshape(len(spans), -1).T
        running = np.cumsum(by_piece * np.nanprod(spans[..., 1], axis=1), axis=1)
        with np.errstate(invalid="ignore"):
            self._shares.append((running / running[:, -1:]).ravel())
        self._spans.append(spans.ravel())
        strides = [len(spans) * int(np.prod(levels[k + 1 :])) * (size > 1) for k, size in enumerate(levels)]
        self._strides.append([0] * len(clocks) + strides)
        return len(self._shares) - 1, running[:, -1].reshape((1,) * len(clocks) + levels)

    def fill(self) -> None:
        def joined(arrays: Sequence[Sequence[float] | Floats]) -> Floats:
            return np.concatenate([[], *arrays])

        self._survey.plan.update(
            spread_starts=starts_of(map(len, self._spreads)),
            spreads=joined(self._spreads),
            mass_starts=starts_of(map(len, self._masses)),
            masses=joined(self._masses),
            mass_bins=joined(self._bins),
            mass_sites=joined(self._sites),
            spread_pieces=[len(each) // (2 * len(self._program.clocks)) for each in self._spans],
            spread_strides=joined(self._strides),
            share_starts=starts_of(map(len, self._shares)),
            shares=joined(self._shares),
            span_starts=starts_of(map(len, self._spans)),
            spans=joined(self._spans),
        )


def is_timed(written: Written) -> bool:
    """Whether the shape of its arrivals changes with time."""
    return any(index.range == TIME for each in written.shape for index in each.value.moving)


def describe_shape(written: Written) -> str:
    route = written.route
    return (
        f"the shape of event '{route.flow.name}'" if route.flow else f"the initial state of '{route.target}'"
    )
