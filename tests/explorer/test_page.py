"""The page in a browser, as a user works it."""

import math
import re
import shutil
from pathlib import Path

import pytest

import epizoo

pytestmark = pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium on the PATH")
sync_api = pytest.importorskip("playwright.sync_api")
expect = sync_api.expect
# In milliseconds: room to compile on a busy machine.
expect.set_options(timeout=120_000)


@pytest.fixture(scope="module")
def browser():
    with sync_api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"))


@pytest.fixture
def visit(browser):
    """Opens a page, which must ask for nothing else, and have nothing to complain of."""
    pages, requests, complaints = {}, [], []

    def open_page(explorer, width=1200):
        page = pages[explorer.address] = browser.new_page(viewport={"width": width, "height": 760})
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(error))
        page.goto(explorer.address)
        return page

    yield open_page
    for page in pages.values():
        page.close()
    assert (set(requests), complaints) == (set(pages), [])


def chart(page, title):
    return page.locator("figure", has=page.get_by_label(f"Chart of {title}", exact=True))


def expect_decay(page, rate, role="now", stop=2):
    expect(chart(page, "I").locator(f"p.{role}")).to_have_text(
        f"{100 * math.exp(-rate * stop):.4g} at the end"
    )


def type_in(page, key, value):
    page.get_by_label(f"Value of {key}", exact=True).fill(str(value))
    page.keyboard.press("Enter")


def edit(file, old, new):
    file.write_text(file.read_text("utf-8").replace(old, new), "utf-8")


def test_drag_pin_break_mend_and_save(file, explore, visit):
    page = visit(explore(file.name))
    expect_decay(page, 0.5)
    page.get_by_role("button", name="Pin this run").click()

    box = (slider := page.get_by_role("slider", name="gamma")).bounding_box()
    page.mouse.move(box["x"] + box["width"] / 4, middle := box["y"] + box["height"] / 2)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] * 0.7, middle, steps=12)
    page.mouse.up()
    gamma = float(slider.input_value())
    assert 1.3 < gamma < 1.5
    expect_decay(page, gamma)
    expect_decay(page, 0.5, "pinned")
    expect(page.locator("#facts div").first).to_contain_text(re.compile(r"Numerical error<?0\.000\d+%"))

    edit(file, "rate: gamma", "rate: gama")
    expect(page.get_by_role("alert")).to_contain_text("decay.yaml:10:36: error E201: unknown name 'gama'")
    edit(file, "stop: 2", "stop: 1")
    edit(file, "rate: gama", "rate: gamma")
    expect_decay(page, gamma, stop=1)
    expect(page.get_by_role("alert")).to_be_hidden()
    expect(page.locator("#pinned")).to_contain_text("the files before they were saved")

    text = file.read_text("utf-8")
    page.get_by_role("button", name="Save model").click()
    expect(page.get_by_role("status")).to_contain_text("Saved as")
    saved = Path(page.get_by_role("status").inner_text().removeprefix("Saved as "))
    assert epizoo.load(saved).parameters == {"gamma": gamma, "beta": 0}
    assert file.read_text("utf-8") == text

    edit(file, "value: 0.5", "value: 0.25")
    expect_decay(page, 0.25, stop=1)


def test_by_keyboard_on_a_phone_with_data_and_awkward_names(file, explore, visit):
    Path("data.csv").write_text("time,I\n0,100\n1,50\n2,0\n")
    page = visit(explore(file, "data.csv"), width=360)
    expect_decay(page, 0.5)
    assert page.title() == page.inner_text("h1") == "<b>Decay</b> & <script>document.title = 'run'</script>"
    assert page.locator("b, img, option i").count() == 0
    expect(page.get_by_role("slider", name="gamma")).to_have_accessible_description("<img src=x> recovery")
    points = re.findall(r"M([\d.]+),([\d.]+)", chart(page, "I").locator("path.data").get_attribute("d"))
    (left, top), middle, (right, bottom) = (tuple(map(float, each)) for each in points)
    assert middle == pytest.approx(((left + right) / 2, (top + bottom) / 2), abs=0.1)
    assert chart(page, "I").locator("path.now").get_attribute("d").startswith(f"M{left},{top}L")

    for key in ("Tab", "ArrowDown"):
        page.keyboard.press(key)
    expect(page.get_by_label("Scenario")).to_have_value("<i>fast</i>")
    expect_decay(page, 2)
    for key in ("Tab", "Tab", "ArrowRight"):
        page.keyboard.press(key)
    expect_decay(page, 2.1)
    expect(chart(page, "I")).to_be_in_viewport()
    expect(page.get_by_role("slider", name="gamma")).to_be_in_viewport()
    overflow = "[...document.querySelectorAll('html, main, aside')].map(each => each.scrollWidth)"
    assert max(page.evaluate(overflow)) <= 360

    page.get_by_role("checkbox", name="I", exact=True).press("Space")
    expect(chart(page, "I")).to_have_count(0)
    type_in(page, "gamma", -1)
    expect(page.get_by_role("alert")).to_contain_text("must be non-negative, but is -1")
    page.get_by_role("button", name="Reset").press("Enter")
    expect(page.get_by_role("alert")).to_be_hidden()
    type_in(page, "beta", 3)
    expect(page.locator("#facts div").last).to_have_text("R01.5")


@pytest.mark.slow
def test_allele_frequencies_keep_their_sum(explore, visit):
    explorer = explore("scrapie-breeding", stop=1)
    page = visit(explorer)
    type_in(page, "rams[ARR]", 0.575)
    expect(page.get_by_label("Value of rams[VRQ]")).to_have_value("0.15")
    halved = {"rams": {"VRQ": 0.15, "ARQ": 0.225, "AHQ": 0.05, "ARR": 0.575}}
    infected = epizoo.run("scrapie-breeding", stop=1, set=halved, error=False).totals["I"].iloc[-1]
    expect(chart(page, "I").locator("p.now")).to_contain_text(f"{infected:.4g} at the end")
    explorer.close()
    expect(page.get_by_role("alert")).to_contain_text("epizoo has stopped")
