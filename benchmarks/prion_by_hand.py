"""The prion model as a user might solve it: by the upwind method of lines, and by our scheme in Numba.

Both give S, I, infection and cases: the first each year, and the second at the years 1 and 20.
"""

import numba
import numpy as np
from scipy import integrate, stats

BETA, MU, LAMBS = 0.003, 0.15, 120
ENTRY = stats.beta(3, 12)


def initial(age_edges, entry):
    susceptible = -np.diff(np.exp(-MU * age_edges)) * LAMBS / MU
    return susceptible, 5 * np.outer(np.diff(np.clip(age_edges, 1, 2)), entry)


def upwind(ages, loads):
    age_edges, load_edges = np.linspace(0, 10, ages + 1), np.linspace(0, 1, loads + 1)
    entry, ageing, growing = np.diff(ENTRY.cdf(load_edges)), ages / 10, load_edges[1:] * loads

    def rates(_, state):
        healthy, infected = state[:ages], state[ages:-2].reshape(ages, loads)
        infections, grown = BETA * infected.sum() * healthy, infected * growing
        healthy_rate = np.append(LAMBS, ageing * healthy[:-1]) - (ageing + MU) * healthy - infections
        infected_rate = np.outer(infections, entry) - (ageing + MU) * infected - grown
        infected_rate[1:] += ageing * infected[:-1]
        infected_rate[:, 1:] += grown[:, :-1]
        return np.concatenate([healthy_rate, infected_rate.ravel(), [infections.sum(), grown[:, -1].sum()]])

    start = np.concatenate([each.ravel() for each in (*initial(age_edges, entry), np.zeros(2))])
    states = integrate.solve_ivp(rates, (0, 20), start, "RK23", np.arange(1, 21), rtol=3e-3, atol=1e-4).y
    return np.array([states[:ages].sum(0), states[ages:-2].sum(0), *states[-2:]])


def cohorts():
    """On the file's grid: a step of 1/48, age cells of 4 steps and load cells of 1."""

    def entry(phase):
        shares = np.diff(ENTRY.cdf(np.exp(np.clip(np.arange(386) - 1 + phase, 0, 384) / 48 - 8)))
        return shares / shares.sum()

    susceptible, infected = initial(np.append(0, np.arange(121) / 12), entry(0))
    middle = entry(0.5)
    return lambda: _march(susceptible.copy(), infected.copy(), middle)


@numba.njit(fastmath=True)
def _survival(x):
    phi = -np.expm1(-x) / x
    return np.exp(-x), phi, (1 - phi) / x


@numba.njit(fastmath=True)
def _flows(healthy, force, h):
    """The share of S and the lambs that stay, the new infected from each, and all who leave S for I."""
    (stay, phi, psi), (_, phi_infected, _) = _survival((MU + force) * h), _survival(MU * h)
    return (
        stay,
        LAMBS * h * phi,
        force * h * phi * phi_infected,
        LAMBS * h * force * h * psi,
        force * h * phi * healthy,
    )


@numba.njit(fastmath=True)
def _march(healthy, infected, entry_by_rank):
    h, (ages, loads) = 1 / 48, infected.shape
    results, infections, cases, total = np.zeros((4, 2)), 0.0, 0.0, infected.sum()
    for step in range(960):
        youngest, oldest, last = (
            -(step // 4) % ages,
            (ages - 1 - step // 4) % ages,
            (loads - 1 - step) % loads,
        )
        entry, left = np.roll(entry_by_rank, -step), 4 - step % 4
        share = 0.5 / left
        total -= share * infected[oldest].sum()
        infected[oldest] *= 1 - share
        healthy[oldest] *= 1 - share
        drained = 0.5 * infected[:, last].sum()
        infected[:, last] *= 0.5
        total -= drained
        _, _, moving, newborn, _ = _flows(healthy.sum(), BETA * total, h / 2)
        halfway = total * np.exp(-MU * h / 2) + moving * healthy.sum() + newborn
        stay, lambs, moving, newborn, infected_now = _flows(healthy.sum(), BETA * halfway, h)
        infections += infected_now + newborn
        surviving, total = np.exp(-MU * h), 0.0
        for age in range(ages):
            arriving, counts = moving * healthy[age] + newborn * (age == youngest), infected[age]
            for load in range(loads):
                counts[load] = counts[load] * surviving + arriving * entry[load]
                total += counts[load]
        healthy *= stay
        healthy[youngest] += lambs
        cases += drained + infected[:, last].sum()
        share = 0.5 / (left - 0.5)
        total -= infected[:, last].sum()
        infected[:, last] = 0
        total -= share * infected[oldest].sum()
        infected[oldest] *= 1 - share
        healthy[oldest] *= 1 - share
        if step in (47, 959):
            results[:, step // 959] = np.array([healthy.sum(), total, infections, cases])
    return results
