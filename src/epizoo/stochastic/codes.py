"""The codes by which Python and the kernel speak of routes, stops and failures."""

from enum import IntEnum

NONE = -1
# The formula that writes every series into `Run.report`.
REPORT = 0
# The shortfalls that are named; and the lengths of a row of `Run.log` and of `Run.shortfalls`.
EXAMPLES = 5
LOG_COLUMNS, SHORTFALL_COLUMNS = 5, 4 + 4 * EXAMPLES
# In place of a trigger that is due: the watched conditions are to be looked at.
A_LOOK = -2
# The bound of a rate that is known to be bad. Its candidate comes at once, and names it.
AT_ONCE = 1e200


class Kind(IntEnum):
    """Of a route. Those up to `INFLOW` act at every moment."""

    RATE = 0
    INFLOW = 1
    END = 2
    FRACTION = 3
    COUNT = 4
    ARRIVAL = 5
    RECORD = 6
    TRIGGER = 7


class Start(IntEnum):
    """What a route does to one clock of its target."""

    ABSENT = 0
    KEPT = 1
    NEW = 2
    GIVEN = 3


class Stop(IntEnum):
    """What happens at a time that is known beforehand."""

    WINDOW = 0
    EVENT = 1
    LEAP = 2
    # At the beginning of a step: which channels are busy enough to leap in it.
    CHOICE = 3


class Room(IntEnum):
    """What a run may find too small."""

    ANIMALS = 0
    LISTS = 1
    LOG = 2
    MOVES = 3
    QUEUE = 4
    STATES = 5


class Status(IntEnum):
    OK = 0
    # Some `Room` is used up. The run is made again with more.
    FULL = 1
    CANCELLED = 2
    BAD_RATE = 3
    BAD_FRACTION = 4
    BAD_SUM = 5
    NO_SHAPE = 6
    OUTSIDE = 7
    TOO_MANY_HEADS = 8
    TOO_MANY_EVENTS = 9
    TOO_MANY_ANIMALS = 10
    TOO_MANY_RECORDS = 11
    ENDLESS = 12
