"""The middle of a long text, split into columns at once by pandas and not row by row."""

from __future__ import annotations

import io

import numpy as np

from epizoo.files.cells import clean
from epizoo.files.columns import Column, Indices


def split_columns(lines: str, separator: str, first: int) -> tuple[Indices, list[Column]] | None:
    """The numbers of the rows that hold something, counted from `first`, and their columns.

    It gives None unless each line is one row, and none is longer than the first.
    """
    import pandas as pd

    data = lines.encode(errors="surrogatepass")
    try:
        frame = pd.read_csv(
            io.BytesIO(data),
            sep=separator,
            header=None,
            dtype="category",
            engine="c",
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
        )
    except ValueError:
        return None
    if len(frame) != data.count(b"\n"):
        return None
    columns = [
        Column(list(map(clean, each.cat.categories.tolist())), each.cat.codes.to_numpy())
        for _, each in frame.items()
    ]
    if not all("" in column.distinct for column in columns):
        return first + np.arange(len(frame)), columns
    filled = np.flatnonzero(np.any([column.where(bool) for column in columns], axis=0))
    return first + filled, [column.only(filled) for column in columns]
