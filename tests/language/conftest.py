import textwrap

import pytest

from epizoo.language import ModelError, load_text

HERDS = """
epizoo: 1
time: {unit: year, start: 0, stop: 10, step: 1/12}
axes:
  herd: {levels: [north, south]}
  genotype: {alleles: [V, A]}
  age: {kind: age, max: 5, cell: 1/4}
  load: {kind: load, max: 4, growth: c, entry: 1}
parameters:
  a: 2
  b: 3
  c: {by: genotype, values: {V/V: 2}, default: 1}
  f: {by: allele, values: {V: 0.25, A: 0.75}}
compartments:
  S: [herd, genotype, age]
  I: [herd, genotype, age, load]
  N: []
flows:
  infection: {from: S, to: I, rate: a * total(I), infects: true}
  cases: {from: I, at_end_of: load}
"""


@pytest.fixture
def model(tmp_path):
    """Loads a text that extends a flock in two herds. Its first line is line 2."""
    (tmp_path / "herds.yaml").write_text(HERDS)
    return lambda text="": load_text(
        "extends: herds.yaml\n" + textwrap.dedent(text).lstrip("\n"), folder=tmp_path
    )


@pytest.fixture
def mistakes(model):
    def found(text):
        with pytest.raises(ModelError) as caught:
            model(text)
        return caught.value.diagnostics

    return found


@pytest.fixture
def output(model):
    return lambda expression: model(f"outputs:\n  o: {expression}").definition.outputs["o"]
