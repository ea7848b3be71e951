"""Makes the simulated herds and movements of the bundled model cattle-region. They are no real farms."""

import datetime
from pathlib import Path

import numpy as np
import pandas as pd

HERDS, DISTRICTS, SALES, DAYS = 120, 6, 900, 365
FOLDER = Path(__file__).parents[1] / "src/epizoo/bundled"

random = np.random.default_rng(7)
centres = random.uniform(4000, 26000, (DISTRICTS, 2))
places = (centres[np.arange(HERDS) % DISTRICTS] + random.normal(0, 2200, (HERDS, 2))).round().astype(int)
sizes = random.lognormal(4.3, 0.4, HERDS).round().astype(int)
names = np.array([f"H{number:03}" for number in range(1, HERDS + 1)])

# Larger and nearer herds trade more, and no herd sells more than half of what it began with.
rows, heads = [], sizes.copy()
for day in np.sort(random.integers(1, DAYS, SALES)):
    seller = random.choice(HERDS, p=heads / heads.sum())
    pull = sizes * np.exp(-np.hypot(*(places - places[seller]).T) / 8000) * (np.arange(HERDS) != seller)
    buyer, count = random.choice(HERDS, p=pull / pull.sum()), random.integers(1, 5)
    if heads[seller] - count >= sizes[seller] / 2:
        heads[[seller, buyer]] += -count, count
        rows.append(
            (datetime.date(2024, 1, 1) + datetime.timedelta(int(day)), names[seller], names[buyer], count)
        )

tables = {
    "herds": pd.DataFrame({"holding": names, "x": places[:, 0], "y": places[:, 1], "cattle": sizes}),
    "moves": pd.DataFrame(rows, columns=["date", "source", "destination", "count"]),
}
for name, table in tables.items():
    text = "# Simulated. These are not real farms.\n" + table.to_csv(index=False, lineterminator="\n")
    (FOLDER / f"cattle-region-{name}.csv").write_text(text, encoding="utf-8")
