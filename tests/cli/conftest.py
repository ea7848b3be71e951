from dataclasses import dataclass

import pytest

from epizoo.cli import main


@dataclass
class Outcome:
    status: int
    out: str
    err: str


@pytest.fixture
def epizoo(capsys, tmp_path, monkeypatch):
    """Run the command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("EPIZOO_DEBUG", raising=False)

    def call(*arguments):
        with pytest.raises(SystemExit) as ended:
            main(list(map(str, arguments)))
        return Outcome(ended.value.code, *capsys.readouterr())

    return call


@pytest.fixture
def decay(tmp_path):
    """A model whose solution is A = 100 exp(-k t)."""
    path = tmp_path / "decay.yaml"
    path.write_text(
        """\
epizoo: 1
title: "[bold]Decay[/oops] of β \\e[31m"
time: {unit: year, start: 0, stop: 2, step: 1/48}
parameters: {k: 0.5}
compartments: {A: []}
flows: {loss: {from: A, rate: k}}
initial: {A: 100}
scenarios: {fast: {parameters: {k: 2}}}
""",
        encoding="utf-8",
    )
    return path
