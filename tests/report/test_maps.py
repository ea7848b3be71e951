import base64
import io
import shutil

import matplotlib.image
import numpy as np
import pytest
from support import model_of

from epizoo.report.maps import Layer


def test_north_is_up_and_cells_outside_are_grey():
    south_then_north = np.array([[[0, np.nan], [4, 0]]])
    (address,) = Layer("", "", south_then_north).pictures()
    pixels = matplotlib.image.imread(io.BytesIO(base64.b64decode(address.partition(",")[2])))
    assert (pixels[..., 0] * 255).round().tolist() == [[0x0B, 0xFF], [0xFF, 0xC3]]


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_the_slider_shows_one_moment_of_every_map(tmp_path):
    from playwright.sync_api import sync_playwright

    model = model_of("""
        time: {unit: year, start: 0, stop: 1, step: 1/8}
        axes: {space: {kind: space, size: [2, 1], cells: [2, 2]}}
        compartments: {S: [space], I: [space]}
        flows: {infection: {from: S, to: I, rate: x * I, infects: true}}
        initial: {S: 1, I: 0.1}
    """)
    page_address = (model.run(every=0.25, error=False).save(tmp_path) / "report.html").as_uri()
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page(offline=True)
        page.goto(page_address)
        page.locator(".maps input").fill("1")
        assert page.locator(".maps figcaption").all_inner_texts() == [
            "Density of S, I",
            "Prevalence of I",
            "infection",
        ]
        assert page.locator(".slider span:visible").all_inner_texts() == ["year 0.25"]
        assert (
            page.locator(".maps img:visible").evaluate_all("all => all.map(i => i.dataset.frame)")
            == ["1"] * 3
        )
