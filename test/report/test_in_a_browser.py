"""The page in headless Chromium, which these tests need together with its `chromedriver`."""

import shutil

import numpy as np
import pytest
from support.commands import printed
from support.data import write_table

webdriver = pytest.importorskip("selenium.webdriver", reason="selenium is not installed")
pytestmark = pytest.mark.skipif(not shutil.which("chromedriver"), reason="there is no chromedriver")

NAMES = ["<img src=x onerror=alert(1)>", 'it\'s "$a" &amp; </script>', "温度 é", "plain"]
EXPLORER = "document.querySelector('.controls + div').plot"


def readings(count, seed):
    rng = np.random.default_rng(seed)
    shared = 3 * np.sin(np.arange(count) / 15)
    return 20 + shared[:, None] + rng.normal(0, 0.05, (count, len(NAMES)))


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """The first sensor reads 2 too high in the rows 201 to 260."""
    folder = tmp_path_factory.mktemp("page")
    sound = write_table(folder / "sound.csv", NAMES, readings(1000, 0))
    printed("fit", sound, "--model", "dynamic", "--out", folder / "learnt")
    rows = readings(400, 1)
    rows[200:260, 0] += 2
    later = write_table(folder / "later.csv", NAMES, rows)
    printed("fit", later, "--start-from", folder / "learnt", "--no-learn", "--out", folder / "out")
    return folder / "out/report.html", rows


@pytest.fixture(scope="module")
def browser():
    options = webdriver.ChromeOptions()
    # It can look no name up, so it reaches no other machine. Root has no sandbox.
    for flag in ("--headless", "--no-sandbox", "--host-resolver-rules=MAP * ~NOTFOUND"):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    service = webdriver.ChromeService(shutil.which("chromedriver"))
    with webdriver.Chrome(options, service) as driver:
        yield driver


def show(browser, path, width, height):
    size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
    browser.get(path.as_uri())


def shown_rows(browser):
    return browser.execute_script(f"const x = {EXPLORER}.scales.x; return [x.min, x.max]")


def test_a_sensor_is_zoomed_by_dragging_and_by_the_buttons(browser, report):
    path, rows = report
    show(browser, path, 1280, 800)
    assert shown_rows(browser) == [1, 400]
    area = browser.find_element("css selector", ".controls + div .u-over")
    browser.execute_script("arguments[0].scrollIntoView({block: 'center'})", area)
    drag = webdriver.ActionChains(browser).click_and_hold(area)
    drag.move_by_offset(area.size["width"] // 4, 0).release().perform()
    assert shown_rows(browser) == pytest.approx([200, 300], abs=2)
    browser.find_element("css selector", "[title='Zoom in']").click()
    assert shown_rows(browser) == pytest.approx([225, 275], abs=2)

    browser.find_elements("css selector", "[aria-label=Sensor] option")[2].click()
    assert shown_rows(browser) == pytest.approx([225, 275], abs=2)
    plotted = browser.execute_script(f"return {EXPLORER}.data.at(-1)")
    np.testing.assert_allclose(plotted, rows[:, 2], atol=0.005)
    browser.find_element("css selector", "[title='Show all']").click()
    assert shown_rows(browser) == [1, 400]
    assert not browser.get_log("browser")


@pytest.mark.parametrize(("width", "height"), [(1280, 720), (375, 667)])
def test_the_first_screen_has_the_answers_and_names_are_text(browser, report, width, height):
    show(browser, report[0], width, height)
    overview = browser.find_element("css selector", ".overview")
    assert f"Suspect: {NAMES[0]}." in overview.text
    assert f"row 201 to row 260: {NAMES[0]} read 2" in overview.text
    assert "Others check 4 of the 4 sensors." in overview.text
    assert overview.rect["y"] + overview.rect["height"] <= height
    assert browser.execute_script("return document.documentElement.scrollWidth") <= width
    options = browser.find_elements("css selector", "[aria-label=Sensor] option")
    assert [option.text for option in options] == NAMES
    assert not browser.find_elements("css selector", "img")
    assert not browser.get_log("browser")
