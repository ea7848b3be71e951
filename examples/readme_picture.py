"""Draws the picture at the top of the README. Run it from the project's folder."""

import matplotlib.pyplot as plt
import numpy as np

import epizoo

data = epizoo.load("scrapie-flock").run().dataset
figure, (genotypes, ages, loads) = plt.subplots(1, 3, figsize=(12, 3.1), layout="constrained")

infected = data["I_by_genotype"].to_pandas()
commonest = infected[infected.max().nlargest(4).index]
commonest.assign(others=infected.sum(axis=1) - commonest.sum(axis=1)).plot.area(ax=genotypes, linewidth=0)
genotypes.legend(frameon=False, fontsize="small", ncols=3, loc="upper left")
genotypes.set(title="Infected ewes by genotype", xlabel="years", xlim=(0, 10), ylim=(0, 260))

for axes, clock, top in ((ages, "age", 8), (loads, "load", 1)):
    density = data[f"I_by_{clock}"] / np.diff(data[f"{clock}_bounds"]).ravel()
    axes.pcolormesh(data["time"], data[clock], np.sqrt(density.T), cmap="YlGnBu", rasterized=True)
    axes.set(title=f"by {clock}", xlabel="years", ylabel=clock, ylim=(0, top))
figure.savefig("docs/images/scrapie-flock.png", dpi=110)
