"""The meaning of expressions, read off as inflows over time and as outputs."""

import numpy as np
import pytest
from scipy import stats
from support import final_of, series_of

TIME_INTEGRALS = {
    "t > 0.33": 1.67,
    "between(t, 0.501, 0.503)": 0.002,
    "t >= 0.51 and t < 0.53": 0.02,
    "pulse or 0.52 < t < 0.56 or t > 1.9": 0.15,
    "not (t < 0.51 or t > 0.53)": 0.02,
    "abs(t - 0.52) < 0.001": 0.002,
    "season(0.9, 0.13)": 0.46,
    "season(0.51, 0.53) and t > 0.52": 0.03,
    "season(0, 1)": 2,
    "t == 0.125": 0,
    "where(t > 5, log(-1 - t), 3)": 6,
    "linear": 0.1 + 0.5 * 0.01 * 8 + 0.5 * 0.01 * 7,
    "stepped": 0.3 * 2 + 0.01 * 50 + 1.69 * 1,
}


def test_conditions_and_tables_count_as_their_share_of_a_step():
    flows = ", ".join(f'f{i}: {{to: S, amount: "{text}"}}' for i, text in enumerate(TIME_INTEGRALS))
    found = final_of(f"""
        time: {{unit: year, start: 0, stop: 2, step: 1/4}}
        parameters:
          linear: {{by: t, values: {{0.1: 1, 0.11: 7, 0.12: 0}}}}
          stepped: {{by: t, values: {{0.1: 2, 0.3: 50, 0.31: 1}}, interpolate: step}}
        let: {{pulse: 0.51 <= t < 0.53}}
        compartments: {{S: []}}
        flows: {{{flows}}}
    """)
    assert {text: found[f"f{i}"] for i, text in enumerate(TIME_INTEGRALS)} == pytest.approx(
        TIME_INTEGRALS, abs=1e-12
    )


def test_a_season_within_a_step_of_several_years():
    found = final_of("""
        time: {unit: year, start: 0, stop: 4.6, step: 2.3}
        compartments: {S: []}
        flows: {births: {to: S, amount: "season(0.25, 0.75)"}}
    """)
    assert found["S"] == pytest.approx(2.35, rel=1e-12)


def test_seasons_follow_the_calendar():
    found = series_of(
        """
        time: {unit: day, start: 2023-12-01, stop: 2025-02-01, step: 1}
        compartments: {S: []}
        flows: {winter: {to: S, amount: "season(0, 0.5)"}, march: {to: S, amount: t > 2024-03-01}}
        """,
        [31, 397],
    )
    assert found["winter"] == pytest.approx([0, 183], abs=1e-9)
    assert found["march"] == pytest.approx([0, 306], abs=1e-9)


FUNCTIONS = {
    "beta_pdf(0.3, 2.5, 4)": stats.beta.pdf(0.3, 2.5, 4),
    "beta_pdf(1.3, 2.5, 4)": 0,
    "gamma_pdf(0.3, 2.5, 4)": stats.gamma.pdf(0.3, 2.5, scale=1 / 4),
    "lognormal_pdf(0.3, -1, 0.5)": stats.lognorm.pdf(0.3, 0.5, scale=np.exp(-1)),
    "normal_pdf(0.3, 1, 2)": stats.norm.pdf(0.3, 1, 2),
    "weibull_hazard(2, 1.5, 0.3)": 1.5 * 0.3 * 0.6**0.5,
    "gamma_hazard(2, 3, 1.5)": stats.gamma.pdf(3, 3) / stats.gamma.sf(3, 3) * 1.5,
    "gamma_hazard(1000, 2, 2)": 2 * 2000 / 2001,
    "lognormal_hazard(2, 0, 0.5)": stats.lognorm.pdf(2, 0.5) / stats.lognorm.sf(2, 0.5),
    "-2^2 + 2^-1 + (-2)^3 + 0^0": -10.5,
    "min(3, 1, 2) + max(1, 2) + abs(-3) + sqrt(16)": 10,
    "total(E) / total(E)": 0,
    "total(S)": 3 * 2 * 4,
    "total(S^2) + total(S + 1)": 9 * 8 + 32,
    "total(between(age, 0.1, 0.7) * S)": 3 * 2 * 0.6,
    "total(S * S / (S + E))": 24,
    "sum(at(is(sex, ram) * S, sex, ram), age)": 12,
    "total(life)": 1 * 2 + 0.5 * (2 + 6) * 2 + 6,
    "sum(weibull_hazard(age, 0.5, 1), age)": 2,
}


def test_functions_sums_and_densities():
    outputs = ", ".join(f'o{i}: "{text}"' for i, text in enumerate(FUNCTIONS))
    found = series_of(
        f"""
        time: {{unit: year, start: 0, stop: 1, step: 1/2}}
        axes: {{age: {{kind: age, max: 4}}, sex: {{levels: [ewe, ram]}}}}
        parameters: {{life: {{by: age, values: {{1: 2, 3: 6}}}}}}
        compartments: {{S: [age, sex], E: [age, sex]}}
        flows: {{old: {{from: [S, E], at_end_of: age}}}}
        initial: {{S: 3}}
        outputs: {{{outputs}}}
        """,
        [0],
    )
    assert {text: found[f"o{i}"][0] for i, text in enumerate(FUNCTIONS)} == pytest.approx(FUNCTIONS, rel=1e-5)


def test_random_mating_reaches_hardy_weinberg_and_flows_are_counted_by_level():
    found = final_of("""
        time: {unit: year, start: 0, stop: 1, step: 1/2}
        axes: {genotype: {alleles: [A, B]}}
        compartments: {parents: [genotype], young: [genotype]}
        flows: {births: {to: young, amount: "offspring(parents, allele_frequencies(parents))"}}
        initial: {parents: '30 * is(genotype, "A/A") + 70 * is(genotype, "B/B")'}
        outputs: {mixed: 'at(births, genotype, "B/A")', born: young}
    """)
    assert [found[name] for name in ("mixed", "born[A/A]", "born[B/B]")] == pytest.approx([42, 9, 49])


def test_immigrants_by_age_and_fractions_at_the_end_of_a_clock():
    found = final_of("""
        time: {unit: year, start: 0, stop: 4, step: 1/8}
        axes: {age: {kind: age, max: 2}}
        compartments: {S: [age], R: []}
        flows:
          bought: {to: S, amount: "10 * between(age, 1, 1.5)"}
          retired: {from: S, to: R, at_end_of: age, fraction: 0.25}
          sold: {from: S, at_end_of: age, fraction: 0.75}
    """)
    assert [found["bought"], found["S"], found["R"]] == pytest.approx([20, 3.75, 16.25 / 4])
