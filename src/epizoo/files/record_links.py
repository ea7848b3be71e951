"""The columns of a flock's records that only level 3 reads: each animal's dam, and its tests in life."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from epizoo.aliases import Floats
from epizoo.files.tables import Table
from epizoo.files.vocabulary import folded
from epizoo.spelling import spelt


def live_test_columns(table: Table) -> Iterator[tuple[str, str]]:
    """Our names for each result and its date: `live_test` and `live_test_date`, and then with _2, _3..."""
    for number in itertools.count(1):
        suffixes = [f"_{number}", *[""] * (number == 1)]
        if not (found := [each for each in suffixes if table.has(f"live_test{each}")]):
            return
        names = f"live_test{found[0]}", f"live_test_date{found[0]}"
        if not table.has(names[1]) and table.has(other := f"{names[0]}_date"):
            names = names[0], other
        if table.has(names[1]):
            yield names
        else:
            table.account.warn(
                f"the column '{table.find(names[0])}' is not used, since its tests have no dates; "
                f"{spelt('columns', {names[1]: 'NAME'})} names them"
            )


def read_dams(
    table: Table, ids: Sequence[str | None], keep: np.ndarray, birth: Floats, stay: tuple[Floats, Floats]
) -> np.ndarray | None:
    """For each row that is kept, the number of its dam among those, or -1. None without the column.

    `stay` has the times between which each animal may have lambed in the flock.
    """
    if not table.has("dam"):
        return None
    if not table.has("id"):
        table.account.warn(f"the column '{table.find('dam')}' is not used, since there is no column 'id'")
        return None
    table.take("dam", "the id of its dam")
    rows = {name: row for row in np.flatnonzero(keep).tolist() if (name := ids[row])}
    loosely = {folded(name): row for name, row in rows.items()}
    names = table.texts("dam")
    dam = np.array([rows.get(name, loosely.get(folded(name), -1)) if name else -1 for name in names])
    named, (since, until) = keep & np.array([bool(name) for name in names]), stay
    if not (keep & (dam >= 0)).any():
        table.account.warn(
            f"the column '{table.find('dam')}' is not used, since it names no animal by its id"
        )
        return None
    if (absent := named & (dam < 0)).any():
        table.account.notes.append(f"{absent.sum():,} animals have a dam that is not in the records")
    for wrong, cause in [
        (birth[dam] >= birth, "is not older than its lamb"),
        ((birth[dam] < birth) & (until[dam] < birth), "had left before the birth"),
    ]:
        if (wrong := wrong & keep & (dam >= 0)).any():
            table.account.warn(f"the dam in {table.listed(wrong)} {cause}, and counts as unknown")
            dam[wrong] = -1
    dam[since[dam] > birth] = -1  # born elsewhere, before she was bought
    return np.where(dam >= 0, np.cumsum(keep)[dam] - 1, -1)[keep]
