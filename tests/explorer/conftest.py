import pytest

import epizoo

# I = 100 exp(-gamma t) while beta is 0, and R0 = beta / gamma.
MODEL = """\
epizoo: 1
title: "<b>Decay</b> & <script>document.title = 'run'</script>"
time: {unit: year, start: 0, stop: 2}
parameters:
  gamma: {value: 0.5, about: <img src=x> recovery}
  beta: 0
compartments: {S: [], I: []}
flows:
  infection: {from: S, to: I, rate: beta * I / 1000, infects: true}
  recovery: {from: I, to: S, rate: gamma}
initial: {S: 900, I: 100}
scenarios: {<i>fast</i>: {parameters: {gamma: 2}}}
"""


@pytest.fixture
def file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (path := tmp_path / "decay.yaml").write_text(MODEL, "utf-8")
    return path


@pytest.fixture
def explore():
    """`epizoo.explore`, closed after the test."""
    served = []

    def serve(*arguments, **options):
        served.append(epizoo.explore(*arguments, browser=False, **options))
        return served[-1]

    yield serve
    for each in served:
        each.close()
