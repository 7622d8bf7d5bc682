"""`mastereq explore`, as a user has it: the command, and its page in headless Chromium."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import mastereq

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("page")]
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
QUIET = "--disable-gpu --disable-quic --no-first-run --disable-background-networking "
QUIET += "--disable-component-update --disable-sync"
PATIENCE = 180_000  # ms; the first answer may have to compile
MARKUP = "<b id=mine>$$x$$"
SCENARIO = """
[microtubule]
growth_speed = "0.06 um/s"
shrink_speed = "0.3 um/s"
catastrophe = "0.02 /s"
rescue_rate = "0.03 /s"
"""


def steady_mean(rescue_rate):
    return 0.06 * 0.3 / (0.3 * 0.02 - 0.06 * rescue_rate)


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    pytest.importorskip("bokeh")
    pytest.importorskip("playwright")
    if not CHROMIUM:
        pytest.skip("there is no Chromium on the path")
    folder = tmp_path_factory.mktemp("page")
    (folder / "free.toml").write_text(SCENARIO)
    lengths = np.random.default_rng(1).exponential(steady_mean(0.03), 2000)
    np.savetxt(folder / f"{MARKUP}.csv", lengths, header="length (um)", comments="")
    command = [sys.executable, "-m", "mastereq", "explore", folder / "free.toml", "--no-browser"]
    command += ["--data", folder / f"{MARKUP}.csv", "--time", "stationary"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield re.search(r"http://127\.0\.0\.1:\d+/", server.stdout.readline())[0]
        finally:
            server.terminate()


@pytest.fixture(scope="module")
def browser(address):
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=PATIENCE)
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=CHROMIUM, args=QUIET.split())


@pytest.fixture
def page(browser, address):
    page, asked, errors = browser.new_page(viewport={"width": 1400, "height": 900}), [], []
    page.set_default_timeout(PATIENCE)
    page.on("request", lambda request: asked.append(request.url))
    page.on("pageerror", lambda error: errors.append(error))
    page.goto(address)
    says(page, "status", f"mean length {steady_mean(0.03):.4g} µm")
    yield page
    page.close()
    assert not errors
    assert all(url.startswith((address, "blob:", "data:")) for url in asked)


def says(page, name, words):
    page.locator(f".{name}").get_by_text(words).wait_for()


def type_in(page, key, text):
    page.locator(f".box-{key} input").fill(text)
    page.locator(f".box-{key} input").press("Enter")


def drawn(page, name):
    return page.evaluate(
        f"Array.from(Bokeh.documents[0].get_model_by_name('{name}').data.x).length"
    )


def test_a_box_changes_the_answer_and_the_verdict_and_bad_input_is_a_message(page):
    says(page, "verdict", "The data are consistent")
    assert drawn(page, "histories") == 5
    type_in(page, "rescue_rate", "3 /min")
    says(page, "status", f"mean length {steady_mean(0.05):.4g} µm")
    says(page, "verdict", "NOT consistent")
    type_in(page, "rescue_rate", "0.5")
    says(page, "message", "no steady state")
    assert drawn(page, "cdf") == 0
    type_in(page, "rescue_rate", MARKUP)
    says(page, "message", MARKUP)
    says(page, "source", MARKUP)
    assert page.locator("#mine").count() == 0


def test_a_slider_and_a_load_change_what_is_saved(page):
    handle = page.locator(".slider-rescue_rate .noUi-handle")
    for _ in range(8):  # a step is a fortieth of a decade
        handle.press("ArrowLeft")
    says(page, "status", f"mean length {steady_mean(0.0189):.4g} µm")
    page.locator(".load select").select_option("wall")
    type_in(page, "position", "2000 nm")
    page.wait_for_function("Bokeh.documents[0].get_model_by_name('stems').data.x[0] == 2")
    files = {}
    for what in ("scenario", "result"):
        with page.expect_download() as download:
            page.get_by_text(f"Save the {what}").click()
        files[what] = Path(download.value.path())
    scenario, result = mastereq.load(files["scenario"]), mastereq.open_result(files["result"])
    assert (scenario.load, scenario.microtubule.rescue_rate) == (mastereq.Wall(2), 0.0189)
    assert mastereq.scenario_of(result) == scenario
