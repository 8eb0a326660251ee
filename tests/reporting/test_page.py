"""report.html in headless Chromium."""

import shutil

import pytest
from helpers import ROOT, write_yaml
from networks import build
from playwright.sync_api import sync_playwright

from cmp_gym.cli import main

NAME = "</script><img src=x onerror=document.title='run'>"
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="no Chromium on the PATH")


def command(*arguments):
    with pytest.raises(SystemExit, match="0"):
        main(list(map(str, arguments)))


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """Alone in its folder. Its cases are a generated road, and an imported one with an awkward name."""
    folder = tmp_path_factory.mktemp("page")
    write_yaml(folder / "town.yaml", name=NAME, sumocfg=build(folder).name)
    write_yaml(folder / "road.yaml", road="arterial", signals=12)
    keys = {"settings": {"horizon": 200}, "agents": ["fixed-time", "greedy"], "seeds": 2, "engine": "fast"}
    write_yaml(folder / "s.yaml", scenarios=["road.yaml", "town.yaml"], **keys)
    command("study", folder / "s.yaml", "--jobs", 1, "--out", folder / "r")
    path = tmp_path_factory.mktemp("alone") / "report.html"
    path.write_text((folder / "r/report.html").read_text().replace('"name": "greedy"', '"name": "<b>greedy</b>"'))
    return path


@pytest.fixture
def visit(browser):
    """Opens a page offline, and fails the test on any message in its console."""
    context, said = browser.new_context(offline=True), []

    def visit(path, width=1100):
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 800})
        page.on("console", lambda message: said.append(message.text))
        page.on("pageerror", lambda error: said.append(error.message))
        page.goto(path.as_uri())
        return page

    yield visit
    context.close()
    assert said == []


def picture(page, selector):
    return page.locator(selector).first.evaluate("canvas => canvas.toDataURL()")


def test_every_control_changes_its_picture(visit, report):
    page = visit(report)
    page.wait_for_selector("body[data-drawn]")
    for canvas, act in [
        ("#map", lambda: page.select_option("#map-agent", "greedy")),
        ("#junctions canvas", lambda: page.select_option("#map-other", "fixed-time")),
        ("#map", lambda: page.click("#where [aria-label='Zoom in']")),
        ("#map", lambda: page.drag_and_drop("#map", "#map", source_position={"x": 20, "y": 20})),
        (".pane >> nth=1 >> canvas", lambda: page.fill("#clock", "120")),
        (".pane >> nth=1 >> canvas", lambda: page.click(".pane >> nth=0 >> canvas")),
        (".pane canvas", lambda: page.select_option(".pane select >> nth=0", index=1)),
        ("#diagrams canvas", lambda: page.select_option("#way", "from J12 to J1")),
    ]:
        before = picture(page, canvas)
        act()
        assert picture(page, canvas) != before, canvas
    assert picture(page, ".pane >> nth=0 >> canvas") == picture(page, ".pane >> nth=1 >> canvas")
    assert page.inner_text("#time") == "121 s" and page.locator("#junctions figure").count() == 10
    page.click("#more")
    page.click("#play")
    page.wait_for_selector("#time:text-is('123 s'), #time:text-is('124 s'), #time:text-is('200 s')")
    assert page.locator("#junctions figure").count() == 12


def test_names_stay_text_on_a_phone_and_in_print(visit, report):
    page = visit(report, width=360)
    page.select_option("#case", index=1)
    page.wait_for_selector("#junctions figcaption:has-text('B0')")
    assert page.locator("b, img:not([src^='data:'])").count() == 0 and page.title() == "s · cmp-gym"
    assert page.locator("#diagrams figcaption").all_inner_texts() == ["fixed-time", "<b>greedy</b>"]
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    page.emulate_media(media="print")
    assert page.locator("button:visible").count() == 0 and page.locator("#map").is_visible()


def test_a_folder_of_an_earlier_release_leaves_out_what_it_lacks(visit, tmp_path):
    shutil.copytree(ROOT / "tests/stored/results-1", tmp_path / "r")
    command("report", tmp_path / "r")
    page = visit(tmp_path / "r/report.html")
    assert page.locator("h2").all_inner_texts() == ["Tables", "Figures", "Method"]
    assert page.locator("img").evaluate("image => image.naturalWidth") > 500
