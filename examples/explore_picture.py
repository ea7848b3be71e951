"""Takes the README's picture of `explore`, in Chromium. Run it from the project's folder."""

import shutil

import numpy as np
from playwright.sync_api import expect, sync_playwright

import epizoo

ill = epizoo.run("sir", set={"beta": 0.24}, every="week").totals["I"]
counted = ill.map(np.random.default_rng(1).poisson).reset_index()

with epizoo.explore("sir", counted, browser=False) as explorer, sync_playwright() as playwright:
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
    page = browser.new_page(viewport={"width": 1240, "height": 790})
    page.goto(explorer.address)
    page.get_by_role("slider", name="beta").wait_for()
    page.get_by_role("button", name="Pin this run").click()
    page.get_by_role("slider", name="beta").fill("0.24")
    expect(page.locator("#facts")).to_contain_text("R02.4pinned 3", timeout=120_000)
    page.screenshot(path="docs/images/explore.png")
