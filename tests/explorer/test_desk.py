"""What the page is told, and what is solved for it."""

import math
import queue
import threading
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from support import source_of

import epizoo
from epizoo import language
from epizoo.explorer.desk import Desk, Visit
from epizoo.explorer.messages import Request
from epizoo.explorer.outcome import Outcome
from epizoo.explorer.overlay import DataFile
from epizoo.explorer.sliders import sliders_of
from epizoo.explorer.subject import Subject
from epizoo.files.tables import TableOptions


class Page:
    def __init__(self, file, data=None, out=None):
        table = data and DataFile(data, TableOptions())
        self.desk = Desk(Subject(partial(language.load, file), file, language.Changes(), table), out)
        self.heard, self.edition, self.id = queue.Queue(), None, 0
        self.visit = Visit(self.heard.put)
        self.ask()
        self.next("layout")

    def ask(self, action="show", series=("I",), **values):
        self.id += 1
        self.desk.ask(self.visit, Request(self.id, action, self.edition, None, values, list(series)))

    def next(self, kind, **wanted):
        while (message := self.heard.get(timeout=200))["kind"] != kind or any(
            message[key] != value for key, value in wanted.items()
        ):
            assert message["kind"] != "mistake", message["text"]
        self.edition = message.get("edition", self.edition)
        return message

    def after_a_save(self, kind):
        self.desk.look_at_files()
        self.desk.look_at_files()
        return self.next(kind)


@pytest.fixture
def page_of():
    pages = []
    yield lambda *arguments, **options: pages.append(Page(*arguments, **options)) or pages[-1]
    for each in pages:
        each.desk.close()


def curves(chart):
    return {each["role"]: each["y"] for each in chart["curves"]}


def test_only_the_latest_position_is_solved(file, page_of, monkeypatch):
    solved, begun, free, solve = [], threading.Event(), threading.Event(), Outcome.solved

    def held_up(edition, values, progress):
        solved.append(values["gamma"])
        begun.set()
        free.wait(60)
        return solve(edition, values, progress)

    monkeypatch.setattr(Outcome, "solved", held_up)
    page = page_of(file)
    for gamma in range(1, 10):
        page.ask(gamma=gamma / 10)
        begun.wait(60)
    free.set()
    (chart,) = page.next("run", id=page.id)["charts"]
    assert curves(chart)["now"][-1] == pytest.approx(100 * math.exp(-1.8), rel=1e-6)
    page.ask(gamma=0.9, series=["S"])
    assert page.next("run", id=page.id)["charts"][0]["title"] == "S"
    assert solved == [0.1, 0.9]


def test_a_base_and_a_table_are_followed_even_while_they_are_at_fault(file, page_of):
    (child := Path("child.yaml")).write_text(f"extends: {file.name}\n")
    page = page_of(child)
    page.ask(series=[])
    page.next("run")
    file.write_text(file.read_text().replace("beta: 0", "beta: {by: t, file: beta.csv}"))
    assert "beta.csv: no such file" in page.after_a_save("mistake")["text"]
    Path("beta.csv").write_text("t,beta\n0,1\n2,3\n")
    sliders = page.after_a_save("layout")["parameters"][1]["sliders"]
    assert {each["key"]: each["value"] for each in sliders} == {"beta[0]": 1, "beta[2]": 3}


def test_a_flow_is_laid_over_its_count_since_the_start(file, page_of):
    Path("data.csv").write_text("time,recovery\n2,65\n0.5,20\n1,40\n")
    page = page_of(file, "data.csv")
    page.ask(series=["recovery"])
    told = page.next("run")
    points = told["charts"][0]["curves"][-1]
    assert (points["x"], points["y"], told["warnings"]) == ([2, 0.5, 1], [65, 20, 40], [])


def test_a_flow_whose_column_falls_is_counted_in_each_row(file, page_of):
    Path("data.csv").write_text("time,recovery,I\n1,40,60\n2,25,\n")
    page = page_of(file, "data.csv")
    page.ask(gamma=1)
    assert curves(page.next("run")["charts"][0])["data"] == [60, None]
    (panel,) = page.next("panels")["charts"]
    new = -np.diff(100 * np.exp(-np.arange(3)))
    assert curves(panel) == {"now": pytest.approx(new, rel=1e-6), "data": [40, 25]}


@pytest.mark.slow
def test_data_stand_where_the_fit_section_says(file, page_of):
    file.write_text("""
        epizoo: 1
        time: {unit: day, start: 2024-01-01, stop: 10}
        axes: {pen: {levels: [a, b]}}
        parameters: {k: {by: pen, values: [0.1, 0.2]}}
        compartments: {I: [pen], R: [pen]}
        flows: {recovery: {from: I, to: R, rate: k}}
        initial: {I: 1}
        fit: {observe: {immune: {model: R / (I + R), noise: binomial, of: tested}}}
    """)
    Path("data.csv").write_text("date,pen,immune,tested\n2024-01-06,a,4,10\n2024-01-06,b,10,20\n")
    page = page_of(file, "data.csv")
    page.ask("pin")
    page.ask(**{"k[b]": 0.4})
    (panel,) = page.next("panels")["charts"]
    assert (panel["title"], panel["x"]["levels"]) == ("immune", ["a", "b"])
    assert curves(panel) == {
        "now": pytest.approx(-np.expm1([-0.5, -2]), rel=1e-6),
        "pinned": pytest.approx(-np.expm1([-0.5, -1]), rel=1e-6),
        "data": [0.4, 0.5],
    }


def test_a_long_table_is_scaled_and_saved_whole(file, page_of, tmp_path):
    Path("beta.csv").write_text("t,beta\n" + "".join(f"{day},{day}\n" for day in range(2000)))
    file.write_text(file.read_text().replace("beta: 0", "beta: {by: t, file: beta.csv}"))
    page = page_of(file, out=tmp_path / "saved")
    page.ask("save", beta=1.5, gamma=0.25)
    assert page.next("notice")["text"] == f"Saved as {tmp_path / 'saved' / 'model.yaml'}"
    assert list(epizoo.load("saved/model.yaml").parameters.values()) == [0.25, *(1.5 * np.arange(2000))]


def test_a_save_tells_of_a_model_that_does_not_run_and_of_one_that_it_replaces(file, page_of):
    file.write_text(file.read_text().replace("rate: gamma", "rate: gamma - t / 4"))
    page = page_of(file, out=Path("saved"))
    page.ask("save", gamma=0.25)
    assert "it does not run: decay: the rate of flow" in page.next("notice")["text"]
    page.ask("save", gamma=1.0)
    assert page.next("notice")["text"].endswith("model.yaml, over the earlier one")


def test_a_folder_that_cannot_be_written_is_told_of(file, page_of):
    Path("results").write_text("a file")
    page = page_of(file)
    page.ask("save")
    assert page.next("notice")["text"].startswith("Not saved: ")


def test_ranges_suit_their_values():
    source = source_of("""
        time: {unit: day, start: 0, stop: 90}
        parameters: {k: 0.07, cover: 0.6, moment: 0, ban: 10, unused: 0, cold: -2, fitted: 3}
        compartments: {A: []}
        flows: {loss: {from: A, rate: k * (t < ban)}, cull: {from: A, at: moment, fraction: cover}}
        fit: {free: {fitted: [1, 2]}, observe: {A: {model: A, noise: normal}}}
    """)
    found = sliders_of(source, source.fit_plan().free)
    assert {name: (each.low, each.high) for name, (each,) in found.items()} == {
        "k": (0, 0.2),
        "cover": (0, 1),
        "moment": (0, 90),
        "ban": (0, 90),
        "unused": (0, 1),
        "cold": (-5, 5),
        "fitted": (1, 3),
    }
