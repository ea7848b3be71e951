"""The bundled models against separate solvers."""

import pytest
from support import REFERENCE, reference_errors, slow, solution_of

from epizoo import language

SEVEN_DIGITS = 5e-7
SMALL = [
    ("prion", None),
    ("scrapie-breeding", None),
    ("scrapie-breeding", "resistant_rams"),
    ("panleukopenia", None),
]


def solved(name, scenario, **options):
    source = language.load(name)
    years = (REFERENCE[name]["scenarios"][scenario] if scenario else REFERENCE[name])["years"]
    times = [source.definition.time.start + int(year) for year in years]
    solution = solution_of(source, times, scenario=scenario, **options)
    return solution, reference_errors(solution, years)


@pytest.mark.parametrize(
    ("name", "scenario"), [*SMALL, slow("scrapie-flock", None), slow("panleukopenia-age", None)]
)
def test_the_stated_error_is_between_half_and_five_times_the_true_one(name, scenario):
    solution, errors = solved(name, scenario, error=True)
    assert max(errors.values()) <= 2 * solution.error.largest + SEVEN_DIGITS
    assert solution.error.largest <= 5 * max(errors.values())
    assert not solution.warnings
    assert solution.error.largest < 0.01


@pytest.mark.parametrize(
    ("name", "scenario"), [*SMALL, slow("scrapie-flock", None), slow("panleukopenia-age", None)]
)
def test_a_tolerance_is_met(name, scenario):
    solution, errors = solved(name, scenario, tol=1e-4)
    assert solution.error.largest <= 1e-4
    assert max(errors.values()) <= 1e-4
