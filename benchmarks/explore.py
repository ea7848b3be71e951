"""From a slider's move to the page redrawn in Chromium, beside a warm solve."""

import shutil
import statistics
import sys
import time

from harness import row
from playwright.sync_api import expect, sync_playwright

import epizoo

SLIDERS = {"sir": "beta", "prion": "beta", "scrapie-flock": "K"}
MOVES = 9
# The time until the frame after the one in which the answer is drawn.
MOVE = """slider => new Promise(done => {
  const main = document.querySelector("main"), began = performance.now();
  slider.stepUp();
  slider.dispatchEvent(new Event("input"));
  new MutationObserver((_, watcher) => {
    if (main.ariaBusy === "true") return;
    watcher.disconnect();
    requestAnimationFrame(() => setTimeout(() => done(performance.now() - began)));
  }).observe(main, {attributeFilter: ["aria-busy"]});
})"""


def redraws(browser, name):
    """Each redraw and each solve, in ms. They take turns, so that both meet the same load."""
    model, pairs = epizoo.load(name), []
    with epizoo.explore(model, browser=False) as explorer:
        page = browser.new_page()
        page.goto(explorer.address)
        for _ in range(MOVES + 1):
            expect(page.locator("#facts")).to_contain_text("%", timeout=300_000)
            expect(page.locator("#facts")).not_to_contain_text("…", timeout=300_000)
            began = time.perf_counter()
            model.run(error=False, breakdowns=False)
            solve = 1e3 * (time.perf_counter() - began)
            pairs.append((page.get_by_role("slider", name=SLIDERS[name]).first.evaluate(MOVE), solve))
        page.close()
    return pairs[1:]


with sync_playwright() as playwright:
    chromium = playwright.chromium.launch(executable_path=shutil.which("chromium"))
    row("Model", "Redraw, ms", "Warm solve, ms", "Difference, ms")
    for each in sys.argv[1:] or SLIDERS:
        redraw, solve = map(statistics.median, zip(*redraws(chromium, each), strict=True))
        row(each, redraw, solve, redraw - solve)
