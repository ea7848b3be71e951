import pytest

import epizoo

# Each herd decays as exp(-k t) from ages spread evenly over [0, 1]. Several names are ones that results use.
HERDS = """\
epizoo: 1
time: {unit: year, start: 2024-01-01, stop: 1, step: 1/16}
axes:
  herd: {levels: [north, "=1+1"]}
  age: {kind: age, max: 4, cell: 1/4}
parameters:
  k: {by: herd, values: {north: 1, "=1+1": 2}}
  β: 3
compartments:
  S: [herd, age]
flows:
  time: {from: S, rate: k}
initial:
  S: 100 * between(age, 0, 1)
outputs:
  date: β
  S_by_age: total(S) / 2
scenarios:
  calm: {parameters: {k: 0}}
"""


@pytest.fixture(scope="session")
def herds(tmp_path_factory):
    path = tmp_path_factory.mktemp("models") / "herds.yaml"
    path.write_text(HERDS, encoding="utf-8")
    return epizoo.load(path)


@pytest.fixture(scope="session")
def result(herds):
    return herds.run(times=[0, "6 * month", 1])
