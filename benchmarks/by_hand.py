"""Whole animals in Numba loops that are each written for one model. They report what `simulate` does."""

# Numba has the legacy generator, inlines inner functions, and wants one long function.
# ruff: noqa: NPY002, B023, C901

import heapq
import math

import numpy as np
from numba import njit
from scipy import special


@njit
def sir(runs, times, beta, gamma, herd, seed=1):
    """Gillespie's direct method."""
    np.random.seed(seed)
    series = np.empty((runs, len(times), 7))
    for run in range(runs):
        s, i, r, now, shown = herd - 1.0, 1.0, 0.0, 0.0, 0
        while shown < len(times):
            infection = beta * s * i / herd
            total = infection + gamma * i
            now += np.random.exponential() / total if total else np.inf
            while shown < len(times) and times[shown] < now:
                series[run, shown] = s, i, r, herd - 1 - s, r, i / herd, (herd - 1 - s) / herd
                shown += 1
            if np.random.random() * total < infection:
                s, i = s - 1, i + 1
            else:
                i, r = i - 1, r + 1
    return series


def scrapie_flock(runs, times, values, genotypes):
    """Each animal's age at culling is drawn once, at birth."""
    sigma, growth = (np.array([values[f"{name}[{each}]"] for each in genotypes]) for name in ("sigma", "c"))
    pairs = [[values[f"alleles[{allele}]"] for allele in each.split("/")] for each in genotypes]
    shares = np.array(
        [a * b * len(set(each.split("/"))) for (a, b), each in zip(pairs, genotypes, strict=True)]
    )
    assert special.gammainc(values["k"], values["l"]) > 0.999999
    numbers = tuple(
        values[name] for name in ("K", "kappa", "lambda", "k", "l", "d1", "d2", "lambs", "introduced")
    )
    return _flocks(runs, times, sigma, growth, shares, *numbers)


@njit
def _pick(weights, total):
    left, index = np.random.random() * total, 0
    while index < len(weights) - 1 and left >= weights[index]:
        left -= weights[index]
        index += 1
    return index


@njit
def _flocks(runs, times, sigma, growth, shares, K, kappa, rate, k, l, d1, d2, lambs, introduced):
    np.random.seed(1)
    series, room = np.empty((runs, len(times), 7)), int(40 * lambs + introduced + 100)
    genotype, place, exit_ = np.empty(room, np.int64), np.empty(room, np.int64), np.empty(room)
    reason, healthy = np.empty(room, np.int64), np.empty((len(sigma), room), np.int64)
    for run in range(runs):
        counts, risk, heads = np.zeros(7), np.zeros(len(sigma)), np.zeros(len(sigma), np.int64)
        heap, used = [(np.inf, -1)], 0

        def add(born, now, g, animal):
            """A susceptible animal that is known to be alive `now`."""
            age = ((rate * (now - born)) ** kappa + np.random.exponential()) ** (1 / kappa) / rate
            genotype[animal], exit_[animal], reason[animal] = g, born + min(age, 12.0), 4 if age < 12 else 6
            healthy[g, heads[g]], place[animal] = animal, heads[g]
            heads[g] += 1
            risk[g], counts[0] = sigma[g] * heads[g], counts[0] + 1
            heapq.heappush(heap, (exit_[animal], animal))

        def take(animal):
            g = genotype[animal]
            heads[g] -= 1
            last = healthy[g, heads[g]]
            healthy[g, place[animal]], place[last], place[animal] = last, place[animal], -1
            risk[g], counts[0] = sigma[g] * heads[g], counts[0] - 1

        def infect(animal, now):
            take(animal)
            counts[1] += 1
            onset = now + min(-np.log(np.random.gamma(k, 1 / l)) / growth[genotype[animal]], 8.0)
            if onset < exit_[animal]:
                exit_[animal], reason[animal] = onset, 5
                heapq.heappush(heap, (onset, animal))

        for year in range(-12, 0):
            for _ in range(np.random.poisson(lambs * np.exp(-((rate * (-year - (d1 + d2) / 2)) ** kappa)))):
                add(year + np.random.uniform(d1, d2), 0.0, _pick(shares, 1.0), used)
                used += 1
        for _ in range(int(introduced)):
            add(-np.random.uniform(3 / 4, 5 / 6), 0.0, _pick(sigma * shares, sigma @ shares), used)
            infect(used, 0.0)
            used += 1
        now, shown, lambing, switch = 0.0, 0, False, d1
        while shown < len(times):
            births, infections = (lambs / (d2 - d1), K * counts[1] * risk.sum()) if lambing else (0.0, 0.0)
            jump = now + np.random.exponential() / (births + infections) if lambing else np.inf
            now = min(jump, switch, heap[0][0])
            while shown < len(times) and times[shown] < now:
                series[run, shown] = counts
                shown += 1
            if now == switch:
                lambing, switch = not lambing, np.floor(now) + (1 + d1 if lambing else d2)
            elif now != jump:
                animal = heapq.heappop(heap)[1]
                if now == exit_[animal]:
                    counts[reason[animal]] += 1
                    if place[animal] < 0:
                        counts[1] -= 1
                    else:
                        take(animal)
            elif np.random.random() * (births + infections) < births:
                add(now, now, _pick(shares, 1.0), used)
                used, counts[2] = used + 1, counts[2] + 1
            else:
                g = _pick(risk, risk.sum())
                infect(healthy[g, int(np.random.random() * heads[g])], now)
                counts[3] += 1
    return series


@njit
def herds(runs, times, beta, gamma, sizes, seeded, days, kinds, nodes, destinations):
    """Each herd runs by itself, and is brought up to date only when a record or a report needs it."""
    np.random.seed(1)
    infected = np.empty((runs, len(times)))
    for run in range(runs):
        counts, reached, row = np.zeros((len(sizes), 3)), np.zeros(len(sizes)), 0
        counts[:, 0], counts[:, 1] = sizes, seeded

        def advance(herd, until):
            s, i, r, now = counts[herd, 0], counts[herd, 1], counts[herd, 2], reached[herd]
            while i > 0:
                infection = beta * s * i / (s + i + r)
                total = infection + gamma * i
                now += np.random.exponential() / total
                if now > until:
                    break
                if np.random.random() * total < infection:
                    s, i = s - 1, i + 1
                else:
                    i, r = i - 1, r + 1
            counts[herd, 0], counts[herd, 1], counts[herd, 2], reached[herd] = s, i, r, until

        for moment, until in enumerate(times):
            while row < len(days) and days[row] <= until:
                herd = nodes[row]
                advance(herd, days[row])
                s, i, r = counts[herd, 0], counts[herd, 1], counts[herd, 2]
                if kinds[row] == 1:
                    counts[herd, 0] += 1
                elif s + i + r > 0:
                    left = np.random.random() * (s + i + r)
                    state = int(left >= s) + int(left >= s + i)
                    counts[herd, state] -= 1
                    if kinds[row] == 2:
                        advance(destinations[row], days[row])
                        counts[destinations[row], state] += 1
                row += 1
            for herd in range(len(sizes)):
                advance(herd, until)
            infected[run, moment] = counts[:, 1].sum()
    return infected


@njit
def school_filter(in_bed, particles, beta, gamma, seed):
    """The log-likelihood of daily negative binomial counts of an SIR, by a bootstrap filter."""
    np.random.seed(seed)
    states, total = np.empty((particles, 2)), 0.0
    states[:, 0], states[:, 1] = 762, 1
    running = np.empty(particles)
    for seen in in_bed:
        ways, weight = math.lgamma(seen + 10) - math.lgamma(10) - math.lgamma(seen + 1), 0.0
        for particle in range(particles):
            (s, i), now = states[particle], 0.0
            while i:
                infection = beta * s * i / 763
                rate = infection + gamma * i
                now += np.random.exponential() / rate
                if now > 1:
                    break
                if np.random.random() * rate < infection:
                    s, i = s - 1, i + 1
                else:
                    i -= 1
            states[particle, 0], states[particle, 1], ratio = s, i, (0.95 * i + 1e-12) / 10
            weight += np.exp(ways + seen * np.log(ratio) - (10 + seen) * np.log1p(ratio))
            running[particle] = weight
        total += np.log(weight / particles)
        states = states[
            np.searchsorted(running, (np.arange(particles) + np.random.random()) * weight / particles)
        ]
    return total
