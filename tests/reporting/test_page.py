"""report.html in headless Chromium."""

import shutil

import pytest
from helpers import ROOT, write_yaml
from networks import build
from playwright.sync_api import sync_playwright

import cmp_gym
from cmp_gym.cli import main
from cmp_gym.experiments.analysis.results import Folder

NAME = "</script><img src=x onerror=document.title='run'>"
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="no Chromium on the PATH")


def command(*arguments):
    with pytest.raises(SystemExit, match=r"^0$"):
        main(list(map(str, arguments)))


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """Alone in its folder. Its cases are a generated road, and an imported one with an awkward name."""
    folder = tmp_path_factory.mktemp("page")
    write_yaml(folder / "imported.yaml", name=NAME, sumocfg=build(folder).name)
    write_yaml(folder / "road.yaml", road="arterial", signals=12, spacing=214)
    keys = {"settings": {"horizon": 200}, "agents": ["fixed-time", "greedy"], "seeds": 2, "engine": "fast"}
    write_yaml(folder / "s.yaml", scenarios=["road.yaml", "imported.yaml"], **keys)
    command("study", folder / "s.yaml", "--jobs", 1, "--out", folder / "r")
    path = tmp_path_factory.mktemp("alone") / "report.html"
    path.write_text((folder / "r/report.html").read_text().replace('"name": "greedy"', '"name": "<b>greedy</b>"'))
    return path


@pytest.fixture
def visit(browser):
    """Opens a page offline, and fails the test on any message in its console."""
    context, said = browser.new_context(offline=True, has_touch=True), []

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


def pinch(page, selector):
    page.locator(selector).scroll_into_view_if_needed()
    box, touch = page.locator(selector).bounding_box(), page.context.new_cdp_session(page)
    for kind, apart in (("touchStart", [100]), ("touchMove", [200]), ("touchEnd", [])):
        fingers = [{"x": box["x"] + x, "y": box["y"] + 50} for own in apart for x in (50, own)]
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})


def test_every_control_changes_its_picture(visit, report):
    page = visit(report)
    page.wait_for_selector("body[data-drawn]")
    for canvas, act in [
        ("#map", lambda: page.select_option("#map-agent", index=1)),
        ("#junctions canvas", lambda: page.select_option("#map-other", index=1)),
        ("#map", lambda: page.click("#where [aria-label='Zoom in']")),
        ("#map", lambda: page.drag_and_drop("#map", "#map", source_position={"x": 20, "y": 20})),
        (".pane >> nth=1 >> canvas", lambda: page.fill("#clock", "120")),
        (".pane >> nth=1 >> canvas", lambda: page.click(".pane >> nth=0 >> canvas")),
        (".pane canvas", lambda: page.select_option(".pane select >> nth=0", index=1)),
        ("#diagrams canvas", lambda: page.select_option("#way", "westbound, from J12 to J1")),
        *(("#map", lambda key=key: page.press("#map", key)) for key in ("0", "+", "ArrowLeft", "Enter", "-")),
        ("#map", lambda: page.press("#junctions figure >> nth=3", "Enter")),
        ("#map", lambda: page.tap("#map", position={"x": 20, "y": 20})),
        ("#map", lambda: pinch(page, "#map")),
        ("#map", lambda: (page.emulate_media(color_scheme="dark"), page.wait_for_function("() => theme === DARK"))),
        ("#map", lambda: (page.emulate_media(media="print"), page.wait_for_function("() => theme === LIGHT"))),
    ]:
        before = picture(page, canvas)
        act()
        assert picture(page, canvas) != before, canvas
    page.emulate_media(media="screen")
    page.wait_for_function("() => theme === DARK")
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
    assert page.locator("#diagrams figcaption").all_inner_texts() == ["<b>greedy</b>", "fixed-time"]  # the leader first
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    page.emulate_media(media="print")
    assert page.locator("button:visible").count() == 0 and page.locator("#map").is_visible()


def test_the_corridor_is_as_long_as_its_links(visit, report):
    page = visit(report)
    page.wait_for_selector("body[data-drawn]")
    assert page.inner_text("#way-length").startswith(f"{11 * 214:,} m")


def test_only_vehicles_that_keep_to_the_corridor_are_drawn_against_its_signal(visit, report):
    """The line runs east from x = 0, with stop lines at 200 and 400 m. All drive 10 m a frame."""

    def east(start, end):
        return [(x, 0) for x in range(start, end, 10)]

    paths = {
        "through": east(0, 460),
        "left at the first": east(0, 220) + [(220, y) for y in range(0, 90, 10)],
        "right at the second": east(0, 420) + [(410, -y) for y in range(10, 50, 10)],
        "in at the first": [(210, y) for y in range(-50, 0, 10)] + east(210, 460),
        "across": [(205, y) for y in range(-50, 50, 10)],
        "oncoming": [(x, 4) for x in range(450, 0, -10)],
    }
    script = """path => trajectories(
        {frames: 100, tracks: [{first: 0, at: 0, length: path.length}], x: path.map(p => p[0]), y: path.map(p => p[1])},
        [0, 0, 450, 0], [200, 400]).through.map(line => [line[0][1], line.at(-1)[1]])"""
    page = visit(report)
    drawn = {name: page.evaluate(script, list(map(list, path))) for name, path in paths.items()}
    expected = {"through": [[0, 450]], "right at the second": [[0, 250]], "in at the first": [[250, 450]]}
    assert drawn == {name: [] for name in paths} | expected


def test_a_folder_of_an_earlier_release_leaves_out_what_it_lacks(visit, tmp_path):
    shutil.copytree(ROOT / "tests/stored/results-1", tmp_path / "r")
    command("report", tmp_path / "r")
    page = visit(tmp_path / "r/report.html")
    assert page.locator("h2").all_inner_texts() == ["Tables", "Figures", "Method"]
    assert page.locator("img").evaluate("image => image.naturalWidth") > 500
    assert page.locator("code:text-is('record=event_log')").count() == 1


@pytest.fixture(scope="module")
def logged(tmp_path_factory):
    """A folder with event logs of one seed, so that its charts and its table cover the same time."""
    folder, agents = tmp_path_factory.mktemp("logged"), {NAME: "greedy", "plan": "native", "q-mp": "q-mp"}
    settings = {"signals": 2, "horizon": 300, "warmup": 60, "record": "event_log"}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("cmp_gym.reporting.report.general_figures", lambda *_: ())
        cmp_gym.compare("arterial", agents, seeds=1, engine="fast", jobs=1, out=folder, **settings)
    return folder


def test_the_charts_of_the_event_logs_hold_what_was_measured(visit, logged):
    page = visit(logged / "report.html", width=360)
    page.wait_for_selector("body[data-drawn]")
    page.select_option("#logged-signal", "J2")
    page.select_option("#logged-movement", "EBT")
    rows = Folder(logged).phases.query("signal == 'J2' and movements.str.contains('EBT')", engine="python")
    captions, table = page.locator("#performance figcaption").all_inner_texts(), page.inner_text("#phases")
    assert len(rows) == 3 and rows["split_failures"].any()
    for row in rows.itertuples():
        title, share = f"{row.agent}, seed 0, Φ{row.phase} {row.movements}", row.arrivals_on_green / row.arrivals
        assert any(own.startswith(f"{title}: {share:.0%} of {row.arrivals:,} on green") for own in captions)
        assert f"{title}: {row.split_failures} of {row.splits_judged} failed" in captions
        assert f"\t{12 * row.arrivals:,}\t{100 * share:.0f}\t" in table
    for canvas, select, choice in [
        ("#coordination canvas", "#logged-movement", {"label": "NBT"}),
        ("#occupancy canvas", "#logged-phases select >> nth=0", {"index": 0}),
        ("#terminations canvas", "#logged-signal", {"label": "J1"}),
    ]:
        before = picture(page, canvas)
        page.select_option(select, **choice)
        assert picture(page, canvas) != before, canvas
    assert page.locator("img").count() == 0 and page.title() == "arterial · cmp-gym"
    assert page.inner_text("#logged-limits") == "" and page.evaluate("document.documentElement.scrollWidth") <= 360


def test_the_page_says_what_it_has_no_room_for(visit, logged, tmp_path, monkeypatch):
    monkeypatch.setattr("cmp_gym.reporting.report.general_figures", lambda *_: ())
    monkeypatch.setattr("cmp_gym.reporting.scenes.MOST_NUMBERS", 10)
    monkeypatch.setattr("cmp_gym.reporting.performance.SHORTEST_CHART", 120)
    command("report", shutil.copytree(logged, tmp_path / "r"))
    page = visit(tmp_path / "r/report.html")
    page.wait_for_selector("body[data-drawn]")
    shown = page.locator("#coordination strong").all_inner_texts()
    (left_out,) = {NAME, "plan", "q-mp"}.difference(shown)
    assert f"the first 2 of 5 minutes. The page has no room for {left_out}," in page.inner_text("#logged-limits")
    assert (tmp_path / "r/phases.csv").read_bytes() == (logged / "phases.csv").read_bytes()
