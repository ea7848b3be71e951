"""What the kernel reads and writes. `kernel/memory.py` shows these classes to it as C structs.

The counts have a row for each *site*: each cell in space, and last the *home* of all that has no place. A
*bin* is a compartment at one level of each group and in one *band* of each clock. A row holds the bins, and
then the sums of bins that some law reads. A *channel* is a route out of the bins that share one bound.

An array called `..._starts` with one entry more than there are items gives each item's stretch of another.
"""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epizoo.aliases import Floats

Ints = NDArray[np.int64]
Bits = NDArray[np.uint64]
_ELEMENTS = {"Ints": np.int64, "Floats": np.float64, "Bits": np.uint64}


class Struct:
    """Each annotated field takes eight bytes: a number, or the address of an array kept alive here."""

    _numbers: NDArray[np.void]

    def __init__(self, **values: Any) -> None:
        kinds = [(name, np.float64 if kind == "float" else np.int64) for name, kind in self.fields().items()]
        vars(self)["_numbers"] = np.zeros(1, kinds)
        self.update(**values)

    @classmethod
    @cache
    def fields(cls) -> dict[str, str]:
        return dict(cls.__annotations__)

    @classmethod
    def element_of(cls, name: str) -> Any:
        """The type of an array's elements, or None for a number."""
        return _ELEMENTS.get(cls.fields()[name])

    @property
    def address(self) -> int:
        return self._numbers.ctypes.data

    def update(self, **values: Any) -> None:
        for name, value in values.items():
            if element := self.element_of(name):
                vars(self)[name] = array = np.ascontiguousarray(value, element).reshape(-1)
                value = array.ctypes.data
            self._numbers[name] = value

    def __setattr__(self, name: str, value: Any) -> None:
        self.update(**{name: value})

    def __getattr__(self, name: str) -> Any:
        if self.fields().get(name) not in ("int", "float"):
            raise AttributeError(name)
        return self._numbers[name].item()


class Plan(Struct):
    """A model at one set of values. All runs share it, and none changes it."""

    # The addresses of the model's two functions, and the numbers that they read.
    bound: int
    evaluate: int
    sizes: Ints
    tables: Floats
    table_starts: Ints
    sum_starts: Ints
    sums: int
    sum_depth: int

    start: float
    # Times that differ by less are the same.
    slack: float
    series: int
    most_heads: float
    most_events: int
    # The bound that a rate is given at first if none can be derived.
    ceiling: float

    # The axes are the clocks and then the groups. `home` is where the last row of counts begins.
    axes: int
    clocks: int
    cells: int
    width: int
    home: int
    blank_row: Floats
    # For each kind of count, the compartments first: where it begins in a row, and its stride on each axis.
    count_starts: Ints
    count_strides: Ints
    bin_compartment: Ints
    bin_index: Ints
    # The sums of which each bin is a part.
    feed_starts: Ints
    feeds: Ints

    # By compartment.
    is_continuous: Ints
    has_clocks: Ints
    has_space: Ints
    is_recorded: Ints
    bin_starts: Ints
    # By compartment and clock, or compartment and cell.
    has_end: Ints
    cover: Floats
    neighbours: Ints

    # By clock. Those who stay at its end are in a further band, the pool, if it has one.
    band_starts: Ints
    band_edges: Floats
    bands: Ints
    has_pool: Ints
    maxima: Floats
    age: int

    routes: int
    route_kind: Ints
    route_flow: Ints
    route_source: Ints
    route_target: Ints
    route_law: Ints
    route_ways: Ints
    route_axis: Ints
    route_tally: Ints
    route_batch: Floats
    route_channels: Ints
    # By route and clock: a `Start`.
    route_start: Ints

    # Those of the cells come first. `channel_exposure` is the count that multiplies a channel's rate.
    channels: int
    cell_channels: int
    channel_route: Ints
    channel_exposure: Ints
    member_starts: Ints
    members: Ints

    # A placement says where newcomers start. Each route has one, and so has each arrival at an instant.
    spread_starts: Ints
    spreads: Ints
    mass_starts: Ints
    masses: Floats
    mass_levels: Ints
    # A spread has running shares over its pieces, for each level and site, and each piece's span on each
    # clock.
    spread_pieces: Ints
    spread_strides: Ints
    share_starts: Ints
    shares: Floats
    span_starts: Ints
    spans: Floats

    # The address of the function for events. The last stop is at infinity; a window's placement is its
    # number.
    fire: int
    stop_time: Floats
    stop_kind: Ints
    stop_route: Ints
    stop_placement: Ints
    stop_length: Floats

    # The address of the function that leaps, and the channels and bins that do. Each way has a hazard.
    leap: int
    leap_channels: Ints
    leap_channel_count: int
    leap_bins: Ints
    leap_bin_count: int
    exit_starts: Ints
    exits: Ints
    hazard_starts: Ints
    hazards: int
    predicts: int
    # Whether leaps move the expected numbers, and not drawn ones.
    expects: int


class Run(Struct):
    """One run while it is being made, and the batch that it belongs to. Each thread has its own."""

    seed: Bits
    number: int
    last_number: int
    times: Floats
    time_count: int
    report: Floats
    column: int
    cancelled: Ints

    status: int
    fault_route: int
    fault_value: float
    events: int
    all_events: int
    # By route: the events that a bound cut off, and the bound for where none can be derived.
    missed: Floats
    ceilings: Floats
    # By route: the runs in which an event fell short; the latest, and the first with its time and numbers.
    shortfalls: Floats
    # By route: how many its leaps would move, and that times its hazard times their length.
    leapt: Floats
    haste: Floats

    random: Bits
    now: float
    # The time of the next candidate.
    pending: float
    next_stop: int
    window: int
    counts: Floats

    # Whom a formula is read for. `reach` and `lower` serve formulas that give bounds.
    site: int
    way: int
    index: Ints
    position: Floats
    reach: Floats
    lower: float
    may_sample: int

    # By site and channel: the bounds on the rate, and the running total of the upper ones times the heads.
    low: Floats
    high: Floats
    running: Floats
    is_leaping: Ints
    # Each site's total, in the leaves of a tree of sums.
    tree: Floats
    leaves: int
    # Of each running sum: every site's term, their sum, and the envelope that the bounds take it to be in.
    term_low: Floats
    term_high: Floats
    sum_low: Floats
    sum_high: Floats
    envelope_low: Floats
    envelope_high: Floats

    # By animal; `began` is by clock too. `slot` is its place in the list of its bin.
    room: int
    used: int
    began: Floats
    entered: Floats
    address_of: Ints
    slot: Ints
    free: Ints
    free_count: int
    # A heap of those who will reach the edge of a band, by when they are due.
    heap: Ints
    due: Floats
    heap_place: Ints
    heap_size: int
    # The lists of all bins, each in a stretch of its own.
    lists: Ints
    list_starts: Ints
    list_room: Ints
    lists_room: int
    lists_used: int

    # What an event has drawn, before anyone moves; and a leap's hazards and the counts that it began with.
    taken: Floats
    hazard: Floats
    saved: Floats

    # A row for each animal that has left: birth, entry, exit, flow and bin.
    log: Floats
    log_room: int
    log_used: int


class Sweep(Struct):
    """A formula, and a grid of values for its arguments."""

    formula: int
    arguments: int
    extents: Ints
    value_starts: Ints
    positions: Floats
    reaches: Floats
    low: Floats
    high: Floats
    # For cutting the argument `along` into pieces, from `begin` to `end`, whose edges go into `high`.
    along: int
    begin: float
    end: float
    margin: float
    most_pieces: int
    # A piece is tight if its bounds differ by at most this share, or if their size times its length is small.
    looseness: float
    negligible: float
