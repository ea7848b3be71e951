"""Where each count lies in a row, and which bins each channel draws from."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Iterable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from epizoo.errors import InputError
from epizoo.model.grid import memory_available
from epizoo.model.infection import infected_animals
from epizoo.stochastic.codes import NONE, Kind
from epizoo.stochastic.planning.partition import Partition
from epizoo.stochastic.planning.routing import most_ways, starts_of
from epizoo.stochastic.planning.survey import Survey
from epizoo.stochastic.structs import Ints
from epizoo.stochastic.writing.program import Written
from epizoo.stochastic.writing.tabling import is_bounded
from epizoo.stochastic.writing.terms import Total

# For each count and each channel of a site, and for each thread.
_BYTES = 64


def grouped(keys: Ints, values: Ints, count: int) -> tuple[Ints, Ints]:
    """`values` in the order of their `keys`, and where those of each key start."""
    return starts_of(np.bincount(keys, minlength=count).tolist()), values[np.argsort(keys, kind="stable")]


def _joined(arrays: Iterable[Any]) -> Ints:
    return np.concatenate([[], *arrays]).astype(np.int64)


class Rows:
    """It fills in all of a plan that concerns counts and channels."""

    def __init__(self, survey: Survey, partition: Partition) -> None:
        self._survey, self._partition = survey, partition
        self._model, self._program = model, program = survey.model, survey.program
        self._names = list(model.compartments)
        self._counts = list(program.symbols.counts)
        self._own_axes = dict(self._counts[: len(self._names)])
        self._starts: dict[tuple[str, tuple[str, ...]], int] = {}
        self._width = 0
        for name, by in self._counts:
            # A sum over axes that have one level is the bins themselves.
            same = (
                name in self._own_axes
                and by != self._own_axes[name]
                and self._size(by) == self._size(self._own_axes[name])
            )
            self._starts[name, by] = (
                self._starts[name, self._own_axes[name]] if same else self._claim(self._size(by))
            )
        self._check_size(sum(self._size(each.by) for each in program.routes))
        self._bin_starts = starts_of(map(self._size, self._own_axes.values()))
        self._bin_index = np.concatenate([self._levels(by) for by in self._own_axes.values()])
        self._lay_out_channels()
        self._fill_counts()
        self._fill_sums()

    def _check_size(self, channels: int) -> None:
        needed = _BYTES * (self._width + channels) * (self._survey.given.cells + 1)
        if needed > memory_available() / 4:
            raise InputError(
                f"{self._model.name}: counting whole animals in each level and cell needs about "
                f"{needed / 1e9:,.1f} GB "
                "of memory on each core\n  help: take fewer cells, or fewer levels"
            )

    def _claim(self, length: int) -> int:
        self._width += length
        return self._width - length

    def _size(self, by: Sequence[str]) -> int:
        return math.prod(map(self._survey.size, by))

    def _strides(self, by: Sequence[str]) -> Ints:
        return np.array(
            [self._size(by[by.index(axis) + 1 :]) if axis in by else 0 for axis in self._program.axes],
            np.int64,
        )

    def _levels(self, by: Sequence[str]) -> Ints:
        """The index on every axis of each entry of a count by these."""
        extents = [self._survey.size(axis) if axis in by else 1 for axis in self._program.axes]
        return np.indices(extents, np.int64).reshape(len(extents), self._size(by)).T

    def _bins(self, name: str) -> Ints:
        number = self._names.index(name)
        return np.arange(self._bin_starts[number], self._bin_starts[number + 1])

    def _lay_out_channels(self) -> None:
        routes = self._program.routes
        kinds = {
            number: 2 * (each.route.kind == Kind.TRIGGER) + (not each.in_cells)
            for number, each in enumerate(routes)
            if each.route.kind in (Kind.RATE, Kind.INFLOW, Kind.TRIGGER)
        }
        lasting = sorted(kinds, key=kinds.__getitem__)
        sizes = [self._size(routes[number].by) for number in lasting]
        firsts = dict(zip(lasting, starts_of(sizes).tolist(), strict=False))
        self._widths: list[tuple[Any, Any]] = []
        channels, members, exposures = [], [], []
        for number, size in zip(lasting, sizes, strict=True):
            route, by = routes[number].route, routes[number].by
            if route.source:
                members.append(self._bins(route.source))
                channels.append(firsts[number] + self._bin_index[members[-1]] @ self._strides(by))
                exposures.append(self._starts[route.source, by] + np.arange(size))
            else:
                members.append(
                    self._bins(route.home)[self._levels(by) @ self._strides(self._own_axes[route.home])]
                )
                channels.append(firsts[number] + np.arange(size))
                exposures.append(self._claim(size) + np.arange(size))
                self._widths.append((exposures[-1], self._exposure_of_arrivals(routes[number])))
        self._channel_of, self._member = _joined(channels), _joined(members)
        self._channel_route, self._exposure = np.repeat(_joined([lasting]), sizes), _joined(exposures)
        member_starts, members_in_order = grouped(self._channel_of, self._member, sum(sizes))
        self._survey.plan.update(
            channels=sum(sizes),
            channel_ranges=np.searchsorted(np.repeat([kinds[number] for number in lasting], sizes), range(5)),
            channel_route=self._channel_route,
            channel_exposure=self._exposure,
            member_starts=member_starts,
            members=members_in_order,
            route_channels=[firsts.get(number, 0) for number in range(len(routes))],
        )

    def _exposure_of_arrivals(self, written: Written) -> Any:
        """What multiplies the amount: the width of each band on which it is a density, over the batch."""

        def widths(axis: str) -> Any:
            if axis not in written.route.given:
                return np.ones(self._survey.size(axis))
            return np.append(np.diff(self._partition.edges[axis]), [0.0] * (axis in self._partition.pools))

        return reduce(np.multiply.outer, map(widths, written.by), np.ones(())).ravel() / self._survey.number(
            written.batch
        )

    def _fill_counts(self) -> None:
        survey, model, program, partition = self._survey, self._model, self._program, self._partition
        sums = [
            (name, by)
            for name, by in self._counts
            if name in self._own_axes and self._starts[name, by] >= self._bin_starts[-1]
        ]
        fed = (
            self._starts[name, by] + self._bin_index[self._bins(name)] @ self._strides(by)
            for name, by in sums
        )
        feed_starts, feeds = grouped(
            _joined(self._bins(name) for name, _ in sums), _joined(fed), len(self._bin_index)
        )
        blank, cells = np.zeros(self._width), survey.given.cells
        for places, widths in self._widths:
            blank[places] = widths
        ends = {
            (each.route.source, each.route.axis) for each in program.routes if each.route.kind == Kind.END
        }
        age = next((each.name for each in model.clocks if each.kind == "age"), None)
        covers = [
            np.broadcast_to(survey.values(program.covers[name]) if name in program.covers else 0.0, cells)
            for name in self._names
        ]
        herds, infected = model.herds, infected_animals(model)
        tallies = [self._starts[pair] for pair in program.tallies.items()]
        survey.plan.update(
            is_space=bool(model.space),
            first_tally=min(tallies, default=0),
            copied_tallies=sum(map(self._size, program.tallies.values())) * program.reports_new,
            herds=len(herds.levels) if herds else 0,
            herd_axis=survey.place_of(herds.name) if herds else NONE,
            compartments=len(self._names),
            has_herds=[bool(herds and herds.name in each.axes) for each in model.compartments.values()],
            is_infected=[name in infected for name in self._names],
            axes=len(program.axes),
            clocks=len(program.clocks),
            cells=cells,
            width=self._width,
            home=cells * self._width,
            blank_row=blank,
            count_starts=list(self._starts.values()),
            count_strides=[self._strides(by) for _, by in self._counts],
            bin_starts=self._bin_starts,
            bin_compartment=np.repeat(np.arange(len(self._names)), np.diff(self._bin_starts)),
            bin_index=self._bin_index,
            feed_starts=feed_starts,
            feeds=feeds,
            is_continuous=[bool(each.continuous) for each in model.compartments.values()],
            has_clocks=[any(axis in program.clocks for axis in by) for by in self._own_axes.values()],
            has_sites=[name in program.covers for name in self._names],
            is_recorded=[age in by for by in self._own_axes.values()],
            has_end=[pair in ends for pair in itertools.product(self._names, program.clocks)],
            cover=covers,
            band_starts=starts_of(len(partition.edges[clock]) for clock in program.clocks),
            band_edges=np.concatenate([[], *(partition.edges[clock] for clock in program.clocks)]),
            bands=[len(partition.edges[clock]) - 1 for clock in program.clocks],
            has_pool=[clock in partition.pools for clock in program.clocks],
            maxima=[clock.max for clock in model.clocks],
            age=program.clocks.index(age) if age else NONE,
        )

    def _fill_sums(self) -> None:
        survey, sums = self._survey, self._program.sums
        entries = [self._size([index.range for index in each.indices]) * is_bounded(each) for each in sums]
        readers = [survey.given.cells if each.site else 1 for each in sums]
        givers = [
            survey.size(each.operand.index.range)
            if each.site and isinstance(each.operand, Total)
            else survey.given.cells + 1
            for each in sums
        ]
        order = np.argsort([bool(each.site) for each in sums], kind="stable")
        starts, terms = (
            starts_of(np.multiply(entries, readers)[order]),
            starts_of(np.multiply(entries, givers)),
        )
        survey.plan.update(
            sum_starts=starts[np.argsort(order)],
            sums=starts[-1],
            common_sums=starts[sum(not each.site for each in sums)],
            term_starts=terms,
            terms=terms[-1],
            sum_depth=self._program.sum_depth,
        )

    def step(self, stepped: Collection[str]) -> None:
        """Have these compartments move in leaps, and the others event by event."""
        routes = self._program.routes
        leaping = [each.route.kind <= Kind.INFLOW and each.route.home in stepped for each in routes]
        leaps = np.array(leaping, bool)[self._channel_route]
        chosen = leaps[self._channel_of]
        exit_starts, exits = grouped(self._member[chosen], self._channel_of[chosen], len(self._bin_index))
        ways = np.array([most_ways(each.route, self._survey) for each in routes], np.int64)
        hazard_starts = starts_of((leaps * ways[self._channel_route]).tolist())
        bins = _joined(self._bins(name) for name in self._names if name in stepped)
        self._survey.plan.update(
            leap_channels=np.flatnonzero(leaps),
            leap_channel_count=leaps.sum(),
            leap_bins=bins,
            leap_bin_count=len(bins),
            exit_starts=exit_starts,
            exits=exits,
            hazard_starts=hazard_starts,
            hazards=hazard_starts[-1],
            predicts=any(
                each.reads & {*stepped, *self._model.flows} for each in itertools.compress(routes, leaping)
            ),
        )
