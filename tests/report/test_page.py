"""The page in a real browser. Every test fails on a console message or a network request."""

import math
import re
import shutil
import threading
from functools import partial
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import combinations

import h3
import pytest
import shapely
from msgspec.structs import replace
from playwright.sync_api import expect, sync_playwright

from hushpath.analysis.report import document, write_result
from hushpath.analysis.report.changes.comparison import compare
from hushpath.analysis.report.geography.naming import cell_labels
from hushpath.protocol.task.places import Box, Grid, H3Cells
from hushpath.protocol.task.result import Result
from hushpath.protocol.task.statement import EXACT_WARNING

from support.results import (
    AWKWARD_NAMES,
    as_released,
    city_result,
    feature,
    paths_of,
    result_of,
    uploaded_result,
    write_features,
)

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
CITY = city_result()
# Three cells in a row on the equator, each 0.1° or 11.13 km wide.
STRIP = Grid(Box(0, -0.05, 0.3, 0.05), 1, 3, ("a", "b", "c"))
PHONE = {"viewport": {"width": 390, "height": 844}, "has_touch": True}


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.skip("chromium is not on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=FLAGS)


@pytest.fixture(scope="module")
def shared_tab(browser):
    return browser.new_page(viewport={"width": 1280, "height": 860})


@pytest.fixture
def visit(browser, shared_tab, tmp_path):
    trouble, tabs = [], []
    listeners = {"console": lambda message: trouble.append(message.text)}
    listeners["pageerror"] = lambda error: trouble.append(str(error))

    def open_page(result, tile_host=None, features=(), **device):
        file = tmp_path / "page.html"
        write = partial(write_result, result) if isinstance(result, Result) else result.write
        background = write_features(tmp_path, *features) if features else None
        write(file, street_map=bool(tile_host), background=background)
        allowed = (file.as_uri(), tile_host or "data:")
        listeners["request"] = lambda asked: asked.url.startswith(allowed) or trouble.append(asked)
        tabs.append(tab := browser.new_page(**device) if device else shared_tab)
        for event, listener in listeners.items():
            tab.on(event, listener)
        tab.goto(file.as_uri())
        if device.get("java_script_enabled", True):
            settle(tab)
        return tab

    yield open_page
    for tab in tabs:
        for event, listener in listeners.items():
            tab.remove_listener(event, listener)
        if tab is not shared_tab:
            tab.close()
    assert trouble == []


def settle(tab):
    tab.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")


def each(tab, selector, expression):
    return tab.eval_on_selector_all(selector, f"all => all.map(it => {expression})")


def boxes(tab, selector):
    return each(tab, selector, "it.getBoundingClientRect().toJSON()")


def middle(box):
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def overlap(a, b):
    sides = (("left", "right"), ("top", "bottom"))
    return all(min(a[end], b[end]) - max(a[start], b[start]) > 1 for start, end in sides)


def prominent(tab):
    """The ranks of the routes that are not faded."""
    ranks = each(tab, ".route", "getComputedStyle(it).opacity === '1' && +it.dataset.rank")
    return sorted(filter(None, ranks))


def row(tab, rank):
    return tab.locator(f"#ranking tr[data-rank='{rank}']")


@pytest.mark.parametrize("places", [STRIP, None], ids=["map", "flow"])
def test_selecting_a_row_highlights_its_route(visit, places):
    tab = visit(result_of(paths_of(abc=40, cba=20, aab=10), places))
    assert tab.locator("#scale-bar").is_visible() == bool(places)
    assert prominent(tab) == [1, 2, 3]
    row(tab, 3).click()
    tab.mouse.move(0, 0)
    assert prominent(tab) == [3]
    expect(row(tab, 3)).to_have_attribute("aria-selected", "true")
    expect(tab.locator("#story")).to_contain_text("in a and stayed for 2 steps, moved to b.")
    row(tab, 1).hover()
    assert prominent(tab) == [1]
    row(tab, 3).click()
    assert prominent(tab) == [1, 2, 3]


def test_the_keyboard_and_the_map_select_too(visit):
    tab = visit(CITY)
    tab.mouse.move(0, 0)
    tab.focus("input[value='5']")
    tab.keyboard.press("Tab")
    for key, ranks in [("Enter", [1]), ("ArrowDown", [2]), ("End", [10]), ("ArrowUp", [9])]:
        tab.keyboard.press(key)
        assert prominent(tab) == ranks
    tab.keyboard.press("Escape")
    assert len(prominent(tab)) == 10
    tab.click(".numbers[data-rank='4'] .start")
    expect(row(tab, 4)).to_have_attribute("aria-selected", "true")


def test_routes_have_direction_width_stays_and_lanes_of_their_own(visit):
    tab = visit(result_of(paths_of(ab=40, ba=20, aa=10), STRIP))
    # The busiest route is drawn last, on top.
    widths = each(tab, ".route .line", "+it.getAttribute('stroke-width')")
    assert [width / widths[0] for width in widths] == pytest.approx([1, 2, 4])
    a, b = map(middle, boxes(tab, ".station circle"))
    (loop, westward, eastward) = map(middle, boxes(tab, ".head"))
    assert loop[0] < a[0] < westward[0] < (a[0] + b[0]) / 2 < eastward[0] < b[0]
    assert each(tab, ".stay", "it.parentNode.dataset.rank") == ["3"]
    second, first = each(tab, ".move .line", "it.getPointAtLength(it.getTotalLength() / 2).y")
    assert first - second > sum(widths[1:]) / 2


def test_the_scale_bar_is_true_while_zooming_and_panning(visit):
    tab = visit(result_of(paths_of(ab=9), STRIP))

    def places():
        settle(tab)
        (a, _), (b, _) = map(middle, boxes(tab, ".station circle"))
        bar = int(tab.inner_text("#scale-bar").removesuffix(" km"))
        assert (b - a) * bar / boxes(tab, "#scale-bar")[0]["width"] == pytest.approx(11.13, 0.01)
        return a, b - a

    start, apart = places()
    tab.mouse.move(400, 200)
    tab.mouse.down()
    tab.mouse.move(450, 200)
    tab.mouse.up()
    assert places() == pytest.approx((start + 50, apart), abs=0.5)
    tab.click("#zoom-in")
    assert places()[1] == pytest.approx(apart * 1.5, 0.01)
    tab.click("#zoom-fit")
    assert places() == pytest.approx((start, apart), abs=0.5)


def test_the_length_can_be_chosen_directly_or_from_the_trie(visit):
    tab = visit(result_of(paths_of(abc=40, abb=3, cba=20), STRIP))
    tab.check("input[value='2']")
    assert each(tab, "#ranking td:nth-child(2)", "it.innerText.trim()") == ["a → b", "c → b"]
    assert each(tab, "#ranking b", "it.innerText") == ["43", "20"]
    tab.locator("#trie > ul > li > div > .node").last.click()
    expect(tab.locator("input[value='1']")).to_be_checked()
    expect(tab.locator("#story")).to_contain_text("20 workers started in c")


def test_uploads_are_shown_at_the_lengths_that_were_counted(visit):
    tab = visit(uploaded_result(noise_epsilon=20, threshold=4))
    assert each(tab, "#lengths input", "it.value") == ["2", "4"]
    assert each(tab, "#trie-levels b", "it.textContent") == ["Level 2", "Level 4"]
    nodes = each(tab, ".node .added", "it.textContent")
    assert nodes == ["a → b", "c → a", "c → b", "c → c", "a → b"]
    assert "7 of 9 ways on pruned" in tab.inner_text("#trie")
    assert each(tab, "#participation thead th", "it.textContent")[2:4] == [
        "Uploads",
        "Rejected reports",
    ]
    assert tab.inner_text("#turnout tr:last-child").split() == ["4", "20", "2", "18"]
    assert "sat out" not in tab.inner_text("#participation")
    assert "the fog node or the teller is honest" in tab.inner_text(".facts")
    assert not tab.is_visible(".notices")
    tab.locator(".node").first.click()
    assert tab.is_checked("input[value='2']")
    expect(tab.locator("#story")).to_contain_text("15 workers started in a, moved to b.")


@pytest.mark.parametrize("result", [CITY, as_released(CITY)], ids=["now", "released"])
def test_a_page_without_noise_warns_first_and_gives_no_epsilon_or_odds(visit, result):
    tab = visit(result)
    assert each(tab, ".notices li", "it.textContent")[0] == EXACT_WARNING
    assert "can reveal individuals" in each(tab, ".facts li", "it.textContent")[0]
    assert not re.search("ε|1 in ", tab.inner_text("body"))


def test_the_trie_turnout_and_privacy_are_shown(visit):
    result = result_of(paths_of(ab=40, ac=10, ba=3, cc=7), STRIP, noise_epsilon=5)
    tab = visit(result)
    assert each(tab, "#trie-levels li", "it.lastChild.data") == [
        "2 kept, 1 pruned",
        "3 kept, 3 pruned",
    ]
    assert each(tab, ".node", "it.textContent") == ["a50", "1b40", "2c10", "c7", "3c7"]
    assert each(tab, ".cut", "it.textContent.slice(0, 6)") == ["1 of 3", "2 of 3"]
    assert tab.locator("#turnout tr").last.inner_text().split() == ["2", "60", "30", "2", "28"]
    statement = [*result.privacy.protected, *result.privacy.not_protected]
    assert each(tab, "#privacy li", "it.textContent") == statement


@pytest.mark.parametrize("places", [Grid(Box(0, 0, 1, 1), 2, 3, AWKWARD_NAMES), None])
def test_names_stay_text(visit, places):
    result = result_of({AWKWARD_NAMES[:3]: 30, AWKWARD_NAMES[3:]: 20}, places)
    privacy = replace(result.privacy, method=AWKWARD_NAMES[0], protected=AWKWARD_NAMES)
    tab = visit(replace(result, privacy=privacy, missing={AWKWARD_NAMES[0]: AWKWARD_NAMES[1]}))
    row(tab, 1).click()
    assert each(tab, "#ranking bdi", "it.textContent")[:4] == list(AWKWARD_NAMES[:4])
    assert AWKWARD_NAMES[1] in tab.inner_text(".notices")
    assert tab.evaluate("[window.ran, document.images.length, document.scripts.length]") == [
        None,
        0,
        2,
    ]


def test_on_a_dark_phone_every_name_is_in_view_and_none_collide(visit):
    tab = visit(CITY, color_scheme="dark", **PHONE)
    assert tab.evaluate("document.documentElement.scrollWidth") == 390
    assert each(tab, "body", "getComputedStyle(it).backgroundColor") == ["rgb(15, 19, 25)"]
    names = boxes(tab, "#drawing .name")
    assert len(names) == 14
    assert all(0 < name["left"] < name["right"] < 390 for name in names)
    assert not [pair for pair in combinations(names, 2) if overlap(*pair)]
    row(tab, 10).tap()
    assert prominent(tab) == [10]
    expect(tab.locator("#drawing")).to_be_in_viewport(ratio=0.5)


def test_far_apart_h3_routes_all_fit_and_picking_one_goes_to_it(visit):
    cities = [h3.latlng_to_cell(*where, 8) for where in ((40.7, -74), (37.7, -122.4))]
    paths = [(cell, h3.grid_ring(cell, 1)[0]) for cell in cities]
    tab = visit(result_of(dict(zip(paths, (30, 20), strict=True)), H3Cells(sum(paths, ()))))
    (view,), discs = boxes(tab, "#drawing"), boxes(tab, ".station circle")
    codes = cell_labels(H3Cells(sum(paths, ())), sum(paths, ()))
    assert sorted(each(tab, ".station text, .name", "it.textContent")) == sorted(codes.values())
    assert all(view["left"] < disc["left"] < disc["right"] < view["right"] for disc in discs)
    assert not [pair for pair in combinations(discs, 2) if overlap(*pair)]
    row(tab, 2).click()
    expect(tab.locator("#centre")).to_contain_text("°N 122.")
    expect(tab.locator("#story")).to_contain_text(f"{codes[cities[1]]} is {cities[1]}")


def test_total_flow_has_one_arrow_for_each_move(visit):
    tab = visit(result_of(paths_of(abc=40, abb=20, cba=10), STRIP, top=2))
    tab.check("#view-flow")
    assert each(tab, "#ranking b", "it.innerText") == ["60", "40", "10", "10"]
    widths = each(tab, ".route .line", "+it.getAttribute('stroke-width')")
    assert widths[-1] / widths[-2] == pytest.approx(1.5)
    assert (len(widths), tab.locator(".badge").count()) == (4, 0)
    row(tab, 1).click()
    expect(tab.locator("#story")).to_contain_text("From a to b: 60, the sum of 2 routes")
    tab.check("input[value='1']")
    assert tab.is_checked("input[value='routes']")


def test_a_background_lies_under_its_cells_and_its_names_stay_text(visit):
    features = [
        feature(shapely.box(0, -0.05, 0.1, 0.05), name=AWKWARD_NAMES[1]),
        feature(
            shapely.LineString([(0, -0.07), (0.2, -0.07)]), name="Long Water", waterway="canal"
        ),
    ]
    tab = visit(result_of({("r0c0", "r0c1"): 9}, replace(STRIP, labels=None)), features=features)
    (area,), (first, _) = boxes(tab, ".scenery .area"), boxes(tab, ".station circle")
    assert middle(area) == pytest.approx(middle(first), abs=1)
    assert each(tab, "#ranking bdi", "it.textContent") == [AWKWARD_NAMES[1], "r0c1"]
    assert each(tab, ".name.river", "it.textContent") == ["Long Water"]
    assert tab.evaluate("window.ran") is None


def test_on_a_phone_no_number_hides_a_hub_and_a_stop_may_be_lacking(visit):
    spokes = {
        f"S{at}": shapely.Point((1 + at % 4) * math.cos(at / 2), (1 + at % 4) * math.sin(at / 2))
        for at in range(12)
    }
    stops = {"HUB": shapely.Point(0, 0), "FAR": shapely.Point(20, 0), **spokes}
    counts = {("HUB", name, "HUB"): 50 for name in list(stops)[1:]}
    result = result_of(counts | {("LOST", "HUB", "S0"): 5}, top=13)
    tab = visit(result, features=[feature(at, name=name) for name, at in stops.items()], **PHONE)
    hub, badges = boxes(tab, ".station circle")[0], boxes(tab, ".badge circle")
    assert each(tab, ".station text", "it.textContent") == ["HUB"]
    assert len(badges) >= 10
    for badge in badges:
        assert math.dist(middle(hub), middle(badge)) > (hub["width"] + badge["width"]) / 2 + 10
    tab.check("input[value='1']")
    row(tab, 2).tap()
    expect(tab.locator("#story")).to_contain_text("The background lacks a place")


@pytest.mark.parametrize("places", [STRIP, None], ids=["map", "flow"])
def test_a_comparison_draws_each_change_and_its_trend(visit, places):
    weeks = [paths_of(ab=20, bc=90), paths_of(ab=50, bc=70), paths_of(ab=99, bc=40, ca=30)]
    results = [replace(result_of(counts, places, spread=0.05), certain=True) for counts in weeks]
    tab = visit(compare(*results, names=["May", AWKWARD_NAMES[0], "July"]))
    assert each(tab, "#ranking .verdict", "it.textContent") == ["rose", "fell", "came"]
    assert each(tab, ".route", "it.classList[1]") == ["came", "fell", "rose"]
    assert each(tab, ".trend", "it.querySelectorAll('circle').length") == [3, 3, 1]
    assert each(tab, "#runs thead th", "it.textContent")[2] == AWKWARD_NAMES[0]
    row(tab, 2).click()
    expect(tab.locator("#story")).to_contain_text("b → c: fell, from 90 to 40 workers")


def test_a_route_far_down_a_long_ranking_is_drawn_when_picked(visit):
    tab = visit(city_result(top=30, threshold=1))
    assert len(prominent(tab)) == 20
    row(tab, 27).click()
    assert prominent(tab) == [27]


@pytest.mark.parametrize(
    ("settings", "words", "routes"),
    [
        ({"threshold": 50}, "No path of length 1 reached the threshold", 0),
        ({"finished": 0, "state": "cancelled"}, "cancelled after 0 of 3 levels", 0),
        ({"finished": 1, "state": "running"}, "still running", 1),
    ],
)
def test_an_empty_or_unfinished_result_explains_itself(visit, settings, words, routes):
    tab = visit(result_of(paths_of(abc=9), STRIP, **settings))
    expect(tab.locator(".notices")).to_contain_text(words)
    assert len(prominent(tab)) == routes


def test_without_scripts_the_routes_are_still_listed(visit):
    tab = visit(result_of(paths_of(ab=8)), java_script_enabled=False)
    assert "a → b: 8 (6–10)" in tab.inner_text("main")


def test_streets_come_from_the_right_tiles(visit, monkeypatch):
    class Tiles(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Content-Type", "image/svg+xml")
            self.end_headers()
            self.wfile.write(b'<svg xmlns="http://www.w3.org/2000/svg"/>')

        def log_message(self, *arguments):
            asked.append(self.path)

    asked = []
    with ThreadingHTTPServer(("127.0.0.1", 0), Tiles) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        host = f"http://127.0.0.1:{server.server_port}"
        monkeypatch.setattr(document, "TILE_HOST", host)
        # The middle of this cell is at 0.71° E, 50° N: in tile 514, 347 of zoom level 10.
        tab = visit(result_of({("r0c0",): 9}, Grid(Box(0.4, 49.7, 1.02, 50.3), 1, 1)), host)
        tab.evaluate("Promise.all([...document.querySelectorAll('image')].map(it => it.decode()))")
        server.shutdown()
    (disc,) = boxes(tab, ".station circle")
    assert overlap(disc, *boxes(tab, "image[href$='/10/514/347.png']"))
    assert "/10/514/347.png" in asked
    expect(tab.locator("#credit")).to_be_visible()
    tab.uncheck("#streets-on")
    expect(tab.locator("image")).to_have_count(0)


def test_in_a_notebook_the_page_draws_and_cannot_reach_its_host(browser, tmp_path):
    result = result_of({(name, "b"): 9 for name in AWKWARD_NAMES})
    host = tmp_path / "notebook.html"
    host.write_text(f"<!doctype html><meta charset=utf-8><body>{result._repr_html_()}", "utf-8")
    tab, trouble = browser.new_page(), []
    tab.on("console", lambda message: trouble.append(message.text))
    tab.on("pageerror", lambda error: trouble.append(str(error)))
    tab.goto(host.as_uri())
    assert tab.locator("body > *").count() == 1
    frame = tab.frames[1]
    expect(frame.locator("svg text").first).to_be_attached()
    assert frame.evaluate("window.ran") is None
    assert frame.evaluate("() => { try { parent.document } catch { return 'barred' } }") == "barred"
    frame.get_by_text("What was protected?").first.click()
    expect(frame.locator("#privacy")).to_be_in_viewport()
    assert trouble == []
    tab.close()
