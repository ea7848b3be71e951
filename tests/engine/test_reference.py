"""The bundled models against separate solvers."""

import pytest
from support import REFERENCE, reference_errors, solution_of

from epizoo import language

CASES = [
    ("prion", None),
    ("scrapie-breeding", None),
    ("scrapie-breeding", "resistant_rams"),
    ("scrapie-flock", None),
    ("panleukopenia", None),
    ("panleukopenia-age", None),
]


def solved(name, scenario, **options):
    source = language.load(name)
    years = (REFERENCE[name]["scenarios"][scenario] if scenario else REFERENCE[name])["years"]
    times = [source.definition.time.start + int(year) for year in years]
    solution = solution_of(source, times, scenario=scenario, **options)
    return solution, reference_errors(solution, years)


@pytest.mark.parametrize(("name", "scenario"), CASES)
def test_the_stated_error_is_honest_and_a_tolerance_is_met(name, scenario):
    default, errors = solved(name, scenario, error=True)
    assert max(errors.values()) <= 3 * default.error.largest
    assert default.error.largest < 0.01

    refined, errors = solved(name, scenario, tol=1e-4)
    assert refined.error.largest <= 1e-4
    assert max(errors.values()) <= 2e-4
