"""Is the stationary state of the cats by age unique and stable exactly when T0 < 1?

Fitzgibbon, Langlais, Morgan, Pontier and Wolf prove that one exists if T0 < 1, and conjecture the rest.
epizoo finds the state and its stability. Their stationary equation, in the force of infection alone, says
how many there are.
"""

import numpy as np
from scipy import linalg

import epizoo

cats = epizoo.load("panleukopenia-age")
values = cats.parameters


def kittens_per_cat(force, survival, fertility):
    """Lifetime births under a constant force of infection. A stationary state makes this 1."""

    def rates(death, epsilon):
        alpha = values["alpha"]
        return np.array([[-force, 0, 0], [force, -alpha, 0], [0, epsilon * alpha, 0]]) - death * np.eye(3)

    at_one_year = linalg.expm(rates(values["m_young"], survival))[:, 0]
    adult = rates(values["m_adult"], values["epsilon_adult"])
    years_lived = np.linalg.solve(adult, (linalg.expm(19 * adult) - np.eye(3)) @ at_one_year)
    return fertility * years_lived @ [1, values["theta"], 1]


vary = {"epsilon_young": (0.1, 0.9, 5), "fertility": (1.3, 3.1, 4)}
points = epizoo.analyze(cats, vary=vary, step=1 / 365, progress=True).to_dict()["points"]
print("survival  fertility     T0  states  outcome    leading eigenvalue")
agreeing = 0
for point in points:
    survival, fertility = point["parameters"].values()
    births = np.array([kittens_per_cat(force, survival, fertility) for force in np.geomspace(1e-4, 1e6, 300)])
    t0, states = births[-1], np.count_nonzero(np.diff(births > 1))
    steady = point["equilibrium"]
    rate = f"{complex(*steady['eigenvalue']):.4f}" if steady else ""
    print(f"{survival:8.1f} {fertility:10.1f} {t0:6.2f} {states:7}  {point['outcome']:10} {rate}")
    agreeing += (
        (states == 1 and bool(steady) and steady["stable"]) if t0 < 1 else (states == 0 and not steady)
    )
print(f"The conjecture holds at {agreeing} of {len(points)} points.")
