"""What the kernel reads and writes. `kernel/memory.py` shows these classes to it as C structs.

The counts have a row for each *site*: each cell in space or each herd, and last the *home* of all else. A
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

    address: int
    _views: tuple[memoryview[int], memoryview[float]]

    def __init__(self, **values: Any) -> None:
        words = np.zeros(len(self.fields()), np.int64)
        vars(self).update(address=words.ctypes.data, _views=(words.data, words.view(np.float64).data))
        self.update(**values)

    @classmethod
    @cache
    def fields(cls) -> dict[str, str]:
        return dict(cls.__annotations__)

    @classmethod
    def element_of(cls, name: str) -> Any:
        """The type of an array's elements, or None for a number."""
        return _ELEMENTS.get(cls.fields()[name])

    @classmethod
    @cache
    def _layout(cls) -> dict[str, tuple[int, Any, bool]]:
        """Each field's place, the type of its elements, and whether it is a float."""
        fields = enumerate(cls.fields().items())
        return {name: (place, cls.element_of(name), kind == "float") for place, (name, kind) in fields}

    def update(self, **values: Any) -> None:
        layout, (integers, floats), held = self._layout(), self._views, vars(self)
        for name, value in values.items():
            place, element, is_float = layout[name]
            if element:
                held[name] = array = np.ascontiguousarray(value, element).ravel()
                integers[place] = array.ctypes.data
            elif is_float:
                floats[place] = float(value)
            else:
                integers[place] = int(value)

    def __setattr__(self, name: str, value: Any) -> None:
        self.update(**{name: value})

    def __getattr__(self, name: str) -> Any:
        place, element, is_float = self._layout().get(name, (0, True, False))
        if element:
            raise AttributeError(name)
        return self._views[is_float][place]


class Plan(Struct):
    """A model at one set of values. All runs share it, and none changes it."""

    # The addresses of the model's two functions, and the numbers that they read.
    bound: int
    evaluate: int
    sizes: Ints
    tables: Floats
    table_starts: Ints
    # The running sums, of which those over all sites come first, and their terms.
    sum_starts: Ints
    term_starts: Ints
    sums: int
    common_sums: int
    terms: int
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
    is_space: int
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

    # The counts of the flows in a row. If any output needs it, a copy as last reported follows them.
    first_tally: int
    copied_tallies: int
    # The axis by whose levels results are kept, which is `axes` if they are the sites.
    herds: int
    herd_axis: int

    # By compartment.
    compartments: int
    has_herds: Ints
    is_infected: Ints
    is_continuous: Ints
    has_clocks: Ints
    has_sites: Ints
    is_recorded: Ints
    bin_starts: Ints
    # By compartment and clock, or compartment and cell.
    has_end: Ints
    cover: Floats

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
    route_axis: Ints
    route_tally: Ints
    route_batch: Floats
    route_channels: Ints
    # By route and clock: a `Start`.
    route_start: Ints

    # A route with several ways has its `way_rows` rows in `way_starts`: one for each level of its key, which
    # is an axis or the site. A way has the level at which it ends on each axis, and its site.
    route_ways: Ints
    route_key: Ints
    route_levels: Ints
    route_gains: Ints
    way_rows: Ints
    way_starts: Ints
    way_levels: Ints
    most_ways: int

    # The rows of all records. Each is a way of its flow, and has levels to draw from or to arrive at.
    route_first_row: Ints
    route_has_ages: Ints
    row_count: Floats
    row_levels: Ints
    row_ages: Floats
    row_is_last: Ints

    # The last routes are the conditions of triggers.
    first_trigger: int
    trigger_delay: Floats
    trigger_once: Ints
    trigger_by: Ints
    between_looks: float
    # The most events that triggers may set off at one instant.
    longest_burst: int

    # `channel_ranges` part the rates of the cells, those of the home, and their conditions in the same order.
    # `channel_exposure` is the count that multiplies a channel's rate.
    channels: int
    channel_ranges: Ints
    channel_route: Ints
    channel_exposure: Ints
    member_starts: Ints
    members: Ints

    # A placement says where newcomers start. Each route has one, and so has each arrival at an instant.
    spread_starts: Ints
    spreads: Ints
    mass_starts: Ints
    masses: Floats
    mass_bins: Ints
    mass_sites: Ints
    # A spread has running shares over its pieces, by level and site, and each piece's span on each clock.
    spread_pieces: Ints
    spread_strides: Ints
    share_starts: Ints
    shares: Floats
    span_starts: Ints
    spans: Floats

    # The address of the function for events. The last of the `stops` is at infinity, and after it stands the
    # event of each trigger. A stop's detail is a window, a placement or a row.
    fire: int
    stops: int
    stop_time: Floats
    stop_kind: Ints
    stop_route: Ints
    stop_detail: Ints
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

    # For each time its frame, if any; and by frame and herd, this run's counts and their sum over runs.
    frames: Ints
    herd_entries: int
    herd_counts: Floats
    herd_sums: Floats

    status: int
    lacking: int
    fault_route: int
    fault_value: float
    events: int
    all_events: int
    # By route: the events that a bound cut off, and the bound for where none can be derived.
    missed: Floats
    ceilings: Floats
    # By route: the runs in which an event fell short, the latest, the first, and how often it did in that.
    # Then for each of the first few times: the row, the time, the number wanted and the number present.
    shortfalls: Floats
    # By route: the times that a condition was found to have turned between two changes.
    late: Floats
    # By route: how many its leaps would move, and that times its hazard times their length.
    leapt: Floats
    haste: Floats

    random: Bits
    now: float
    # The time of the next candidate.
    pending: float
    next_stop: int
    stop_time: float
    has_begun: int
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
    sum_terms: Ints
    # The sites whose bounds are out of date.
    is_stale: Ints
    stale: Ints
    stale_count: int

    # By site and channel, what is known of a condition; those that are watched; and each trigger's queue.
    condition: Ints
    watched: Ints
    watched_count: int
    next_look: float
    due_trigger: int
    queue_room: int
    queued: Ints
    dequeued: Ints
    queue_time: Floats
    queue_address: Ints
    burst: int
    burst_time: float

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

    # The levels of an event, the bins in them, how many of each are taken, and how many each way asks for.
    narrowed: Ints
    picked: int
    picked_route: Ints
    picked_site: Ints
    picked_bin: Ints
    taken: Floats
    requests: Floats
    # The moves that it has drawn.
    moves: int
    moves_room: int
    move_route: Ints
    move_site: Ints
    move_bin: Ints
    move_way: Ints
    move_animal: Ints
    move_heads: Floats

    # A leap's hazards, and the counts that it began with.
    hazard: Floats
    saved: Floats

    # A row for each animal that has left: birth, entry, exit, flow and address.
    log: Floats
    log_room: int
    log_used: int

    # In a swarm, each number is a particle. It goes on from the state of its ancestor among those `held`, or
    # from the start if that is `NONE`, and is then `kept`. `place` is where the next word of a state goes.
    ancestors: Ints
    held: Floats
    held_starts: Ints
    kept: Floats
    kept_starts: Ints
    kept_room: int
    place: int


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
