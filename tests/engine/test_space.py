"""Diffusion, regions, rasters and partners, against closed forms and a separate solver."""

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import expm
from scipy.sparse.linalg import expm_multiply
from support import final_of, observed_orders, series_of, slow, solution_of, source_of
from whole_animals import runs_of

from epizoo import language
from epizoo.errors import ComputationError, InputError

HEAT = source_of("""
    time: {unit: year, start: 0, stop: 0.1, step: 0.0001}
    axes: {space: {kind: space, size: [1, 2], cells: [8, 8]}}
    compartments: {U: {axes: [space], diffusion: 1}}
    initial: {U: 1 + cos(pi * x) * cos(pi * y)}
    outputs: {mode: total(U * cos(pi * x) * cos(pi * y))}
""")


def test_second_order_in_space():
    exact = 0.5 * np.exp(-2 * np.pi**2 * 0.1)
    errors = [final_of(HEAT, cells=(n, 2 * n))["mode"] - exact for n in (8, 16, 32)]
    assert observed_orders(errors) == pytest.approx(2, abs=0.1)


def test_the_error_estimate_covers_space_and_says_so():
    solution = solution_of(HEAT, cells=(16, 32), error=True)
    true = abs(solution.series.outputs["mode"][0] / (0.5 * np.exp(-2 * np.pi**2 * 0.1)) - 1)
    assert solution.error.largest == pytest.approx(true, rel=0.1)
    assert solution.error.in_space > 100 * solution.error.in_time


def test_a_step_far_too_long_for_sub_steps_is_exact_in_time():
    cells, rate = 32, 2 * (2 * 32 * np.sin(np.pi / 64)) ** 2  # the decay of this mode on this grid
    found = series_of(HEAT, [0, 0.2], cells=(cells, 2 * cells), step=0.2, stop=0.2)["mode"]
    assert found[1] / found[0] == pytest.approx(np.exp(-rate * 0.2), rel=1e-10)


CLOCKS = "age: {kind: age, max: 8, cell: 1}, since: {kind: duration, max: 6, cell: 1}"
LEVELS = f"pen: {{levels: [{', '.join(f'p{i}' for i in range(40))}]}}"


@pytest.mark.parametrize(
    ("cells", "others", "contrast"),
    [
        ((300, 200), "", 0),
        slow((60_000, 1), "", 0),
        ((40, 30), CLOCKS, 1),
        slow((50, 30), LEVELS, 1),
        slow((50, 30), LEVELS, 0),
    ],
    ids=["plane", "line", "clocks", "groups", "uniform groups"],
)
def test_two_passes_in_one_on_a_large_grid_are_the_matrix_exponential(cells, others, contrast):
    """The start is rough up to the walls, so each share of the stencil counts."""
    names, size = [each.split(":")[0].strip() for each in others.split("},") if each], list(cells)
    size, rough = (size, "sin(2 * x + y * y)") if cells[1] > 1 else (size[0], "sin(2 * x)")
    source = source_of(f"""
        time: {{unit: day, start: 0, stop: 3, step: 1}}
        axes: {{space: {{kind: space, size: {size}, cells: {size}}}, {others}}}
        compartments:
          U: {{axes: {["space", *names]}, diffusion: "0.02 {"+ 0.02 * (x > 7)" * contrast}"}}
        initial: {{U: "1 + {rough}"}}
    """)
    first, last = solution_of(source, [0, 3], detail=True).detail.by_axis["U", "space"].reshape(2, -1)
    place = np.arange(first.size).reshape(cells[::-1])
    coefficient = 0.02 * (1 + contrast * (place.ravel() % cells[0] >= 7))
    one, other = (np.append(place[:, s], place[s]) for s in (slice(None, -1), slice(1, None)))
    faces = sparse.coo_array(
        (2 / (1 / coefficient[one] + 1 / coefficient[other]), (one, other)), (first.size,) * 2
    )
    faces = faces + faces.T
    exact = expm_multiply(3 * (faces - sparse.diags_array(faces.sum(0))), first)
    assert np.abs(last - exact).max() < 2e-3 * np.abs(first - exact).max()
    assert last.sum() == pytest.approx(first.sum(), rel=1e-13)


def test_the_flux_across_a_jump_in_the_coefficient():
    """Animals enter in the first cell and leave from the last, so the steady flux is 3 everywhere."""
    solution = solution_of(
        """
        time: {unit: year, start: 0, stop: 80, step: 1/4000}
        axes: {space: {kind: space, size: 1, cells: 10}}
        compartments: {U: {axes: [space], diffusion: "where(x < 0.5, 2, 0.1)"}}
        flows: {arrive: {to: U, amount: 30 * (x < 0.1)}, leave: {from: U, rate: 20 * (x > 0.9)}}
        """,
        detail=True,
    )
    density = solution.detail.final["U"] * 10
    assert density[3] - density[6] == pytest.approx(3 * (0.15 / 2 + 0.15 / 0.1), rel=1e-5)


@pytest.mark.slow
def test_agreement_with_py_pde_on_variable_diffusion():
    import pde

    grid = pde.CartesianGrid([[0, 2], [0, 1]], [64, 32])
    state = pde.ScalarField.from_expression(grid, "exp(-4 * (x - 1)**2) * (2 + cos(pi * y))")
    x, y = grid.cell_coords[..., 0], grid.cell_coords[..., 1]
    coefficient = pde.ScalarField(grid, 0.1 * (2 + np.cos(np.pi * x)) * (2 + np.cos(np.pi * y)))
    wall = {"derivative": 0}

    class Spread(pde.PDEBase):
        def evolution_rate(self, u, t=0):
            slopes = coefficient.gradient(wall, backend="scipy").dot(u.gradient(wall, backend="scipy"))
            return coefficient * u.laplace(wall, backend="scipy") + slopes - u * u

    expected = (
        Spread().solve(state, t_range=0.2, solver="scipy", backend="numpy", tracker=None, rtol=1e-5).data
    )
    solution = solution_of(
        """
        time: {unit: year, start: 0, stop: 0.2, step: 0.002}
        axes: {space: {kind: space, size: [2, 1], cells: [64, 32]}}
        compartments: {U: {axes: [space], diffusion: 0.1 * (2 + cos(pi * x)) * (2 + cos(pi * y))}}
        flows: {crowding: {from: U, rate: U}}
        initial: {U: exp(-4 * (x - 1)^2) * (2 + cos(pi * y))}
        """,
        detail=True,
    )
    assert np.abs(solution.detail.final["U"] * 32**2 - expected.T).max() < 2e-3 * expected.max()


def test_the_speed_of_fishers_front():
    found = series_of(
        """
        time: {unit: year, start: 0, stop: 100, step: 0.05}
        axes: {space: {kind: space, size: 240, cells: 1200}}
        compartments: {S: {axes: [space], diffusion: 1}, I: {axes: [space], diffusion: 1}}
        flows: {infection: {from: S, to: I, rate: I}}
        initial: {S: x > 5, I: x < 5}
        """,
        [80, 100],
    )
    assert np.diff(found["I"]) / 20 == pytest.approx(2, rel=0.02)


def test_diffusion_that_depends_on_density_is_of_second_order_in_time():
    """On two cells of width 1, the difference w obeys w' = -2 D w, with D = 4 + w^2 / 4 the mean of U^2."""
    source = source_of("""
        time: {unit: year, start: 0, stop: 0.25, step: 1/16}
        axes: {space: {kind: space, size: 2, cells: 2}}
        compartments: {U: {axes: [space], diffusion: U^2}}
        initial: {U: 1 + 2 * (x < 1)}
        outputs: {difference: total(U * (x < 1)) - total(U * (x > 1))}
    """)
    exact = ((1 / 4 + 1 / 16) * np.exp(4) - 1 / 16) ** -0.5
    errors = [final_of(source, step=1 / n)["difference"] - exact for n in (64, 128, 256)]
    assert observed_orders(errors) == pytest.approx(2, abs=0.1)


BARENBLATT = """
    time: {unit: year, start: 1, stop: 8, step: 1/20}
    axes: {space: {kind: space, size: 5, cells: 100}}
    compartments: {U: {axes: [space], diffusion: "LAW"}}
    initial: {U: "SIZE * max(1 - x^2, 0) / 6"}
    outputs: {beyond: total(U * (x > 1)) / SIZE}
"""


@pytest.mark.parametrize(
    ("law", "share"),
    [("U / SIZE", 1), slow("where(between(x, 0.95, 1), 0, U / SIZE)", 0), slow("U * (x < 0.95 or x > 1)", 0)],
)
def test_diffusion_in_proportion_to_density_spreads_into_empty_land_but_not_through_a_barrier(law, share):
    """Barenblatt's solution is (1 - x^2 / t^(2/3)) / (6 t^(1/3)), which has 5/144 beyond x = 1 at t = 8."""
    source = source_of(BARENBLATT.replace("LAW", law).replace("SIZE", "1"))
    assert final_of(source)["beyond"] == pytest.approx(share * 5 / 144, rel=2e-3)


@pytest.mark.slow
def test_whole_animals_spread_into_empty_land_likewise():
    text = BARENBLATT.replace("LAW", "U / SIZE").replace("SIZE", "100000").replace("cells: 100", "cells: 50")
    assert runs_of(text, 20)["beyond"].mean() == pytest.approx(5 / 144, rel=0.02)


@pytest.fixture
def islands(tmp_path):
    """Two islands, and on the western one a contrast of a million. The north-west corner is class 1."""
    rows = ["1 2 2 -1 2 2", "2 1 2 -1 2 -1", "2 2 1 -1 1 2", "2 2 2 -1 2 2"]
    header = "ncols 6\nnrows 4\nxllcorner 1000\nyllcorner 5000\ncellsize 10\nNODATA_value -1\n"
    (tmp_path / "map.asc").write_text(header + "\n".join(rows))
    (tmp_path / "model.yaml").write_text("""
        epizoo: 1
        time: {unit: year, start: 0, stop: 1000, step: 1}
        axes: {space: {kind: space, raster: map.asc, cells: [6, 4]}}
        parameters: {ease: {by: space, file: map.asc, classes: {1: 1e-3, 2: 1e3}}}
        compartments: {U: {axes: [space], diffusion: ease}}
        initial: {U: {count: 100, shape: x < 1010 and y > 5030}}
    """)
    return language.load(tmp_path / "model.yaml")


@pytest.mark.parametrize("step", [0.1, 1, 1000])
def test_diffusion_conserves_heads_behind_barriers_at_any_step(islands, step):
    detail = solution_of(islands, [0, 1000], step=step, detail=True).detail
    start, end = detail.by_axis["U", "space"]
    assert start[-1, 0] == pytest.approx(100)
    assert end.min() >= 0
    assert end.sum() == pytest.approx(100, rel=1e-10)
    assert end[:, 3:].max() == 0
    assert 0.1 < end[0, 0] < 1
    assert detail.edges["y"][[0, -1]].tolist() == [5000, 5040]


REGIONS = """
    time: {unit: year, start: 0, stop: 1, step: 1/8}
    axes: {space: {kind: space, size: [4, 4], cells: [10, 10]}}
    parameters: {leak: 0, d: 1}
    compartments:
      H: {axes: [space], within: x > 1.1, diffusion: d * (1 + y)}
      sick: {axes: [space], within: x > 1.1}
      V: {axes: [space], within: (x - 2)^2 + (y - 2)^2 < 1.5^2}
    flows:
      illness: {from: H, to: sick, rate: 0.5}
      straying: {from: V, to: sick, rate: leak}
    initial: {H: 2, V: 1}
    outputs: {squares: total(H^2)}
"""


def test_cells_count_by_the_area_that_a_region_covers():
    found = final_of(REGIONS)
    assert found["H"] == pytest.approx(2 * 2.9 * 4 * np.exp(-0.5), rel=1e-12)
    assert found["squares"] == pytest.approx(4 * 2.9 * 4 * np.exp(-1), rel=1e-9)
    assert found["V"] == pytest.approx(np.pi * 1.5**2, rel=2e-3)


def test_a_flow_from_outside_a_region_and_a_negative_coefficient_are_refused():
    with pytest.raises(ComputationError, match=r"'straying'.*outside the region of 'sick'"):
        final_of(REGIONS, set={"leak": 1})
    with pytest.raises(InputError, match="diffusion coefficient of 'H' is -"):
        final_of(REGIONS, set={"d": -1})


def test_movement_between_herds_is_the_matrix_exponential():
    moves = np.array([[0, 1, 0.5], [0.2, 0, 0], [0, 2, 0]])
    found = final_of(f"""
        time: {{unit: year, start: 0, stop: 1, step: 1/2000}}
        axes: {{herd: {{levels: [a, b, c]}}}}
        parameters: {{moves: {{by: [herd, other], values: {moves.tolist()}}}}}
        compartments: {{S: [herd]}}
        flows: {{trade: {{from: S, rate: moves, across: herd}}}}
        initial: {{S: "100 * is(herd, a)"}}
        outputs: {{size: S, met: "mix(moves, S, herd)"}}
    """)
    expected = np.array([100, 0, 0]) @ expm(moves - np.diag(moves.sum(1)))
    assert [found[f"size[{herd}]"] for herd in "abc"] == pytest.approx(expected, rel=1e-6)
    assert [found[f"met[{herd}]"] for herd in "abc"] == pytest.approx(moves @ expected, rel=1e-6)


def test_mixing_by_age():
    found = series_of(
        """
        time: {unit: year, start: 0, stop: 1, step: 1/64}
        axes: {age: {kind: age, max: 1}}
        compartments: {S: [age]}
        initial: {S: 2 * age}
        outputs:
          alike: total(mix(exp(-abs(age - other)), S, age))
          elders: total(mix(other > age, S, age))
        """,
        [0],
    )
    assert found["alike"] == pytest.approx(2 / np.e, rel=2e-4)
    assert found["elders"] == pytest.approx(2 / 3, rel=2e-4)
