"""The page in a real headless Chromium, used as a person would use it."""

import re
import threading
import tomllib
import zipfile
from contextlib import ExitStack, closing, contextmanager

import pytest
from browsing import CHROMIUM, chromium, served
from playwright.sync_api import expect
from support import needs

from rpgt.web.app import create_app
from rpgt.web.server import Guard, listening_socket, serve_until
from rpgt.web.workspace import Workspace

pytestmark = needs(CHROMIUM, "Chromium")
expect.set_options(timeout=60_000)

UNIT = """# my own note
parameters = { lambda = 0.1, mu = 0.4 }
states = { works = "up", out = "failed" }

[transitions]
works = { out = "lambda" }  # wear
out = { works = "mu" }
"""


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


@contextmanager
def served_here(path):
    """As `served`, but from a thread of this process, which has its imports already."""
    with listening_socket(None) as listener, closing(Workspace(path)) as workspace:
        guard, signals = Guard(listener.getsockname()[1]), []
        app = create_app(workspace, guard)
        (thread := threading.Thread(target=serve_until, args=(signals, app, listener))).start()
        try:
            yield guard.url
        finally:
            signals.append(0)
            thread.join()


@pytest.fixture
def opened(browser, one_worker, tmp_path):
    """Opens the page on a model. Any error of its scripts, or request elsewhere, fails the test."""
    errors = []
    with ExitStack() as stack:

        def open_page(path=None, *, width=1366, by_command=False):
            address = stack.enter_context(served(tmp_path) if by_command else served_here(path))
            context = browser.new_context(
                viewport={"width": width, "height": 768},
                permissions=["clipboard-read", "clipboard-write"],
            )
            stack.enter_context(context)
            context.set_default_timeout(60_000)
            own = address.partition("?")[0]
            context.on("request", lambda r: own in r.url or errors.append(r.url))
            context.on("weberror", lambda error: errors.append(error.error))
            page = context.new_page()
            page.goto(address)
            expect(page.locator("#undo")).to_be_disabled()
            return page

        yield open_page
    assert not errors


def field(page, label, within="#inspector"):
    return page.locator(within).get_by_label(label, exact=True)


def state(page, name):
    return page.locator(f'#diagram [data-table=states][data-id="{name}"]')


def measure(page, name):
    return page.locator(f"#numbers:not(.stale) [data-measure={name}]:not(.stale) .r")


def text_of(page):
    return page.locator("#text").input_value()


def press(page, words):
    page.get_by_role("button", name=words, exact=True).click()


def add_state(page, name, status):
    count = page.locator("#diagram .state").count()
    press(page, "Add state")
    expect(page.locator("#diagram .state")).to_have_count(count + 1)
    expect(page.locator("#inspector input").first).to_be_focused()
    page.keyboard.type(name)
    page.keyboard.press("Enter")
    page.locator("#inspector select").first.select_option(status)
    expect(state(page, name)).to_have_class(re.compile(status))


def add_transition(page, start, end, rate):
    state(page, start).hover()
    state(page, start).locator(".handle").drag_to(state(page, end))
    expect(page.locator("#inspector")).to_contain_text(f"Rate from {start} to {end}")
    expect(page.locator("#inspector input").first).to_be_focused()
    page.keyboard.type(rate)
    expect(page.locator("#text")).to_have_value(re.compile(f'{end} = "{rate}"'))


def test_from_an_empty_page_to_a_word_report(opened, tmp_path):
    page = opened(by_command=True)
    for name, status in ("both", "up"), ("one", "reduced"), ("none", "failed"):
        add_state(page, name, status)
    add_transition(page, "both", "one", "lambda")
    field(page, "Value").fill("0.01")
    add_transition(page, "one", "none", "lambda")
    add_transition(page, "one", "both", "repair")
    field(page, "Kind of time").select_option("clocks")
    add_transition(page, "none", "one", "repair")

    # The README's formula, as it is typeset and as it is copied.
    formula = page.locator("#formulas:not(.stale) [data-formula=mtsf]")
    expect(formula.locator("mfrac")).to_have_count(1)
    parts = [re.sub(r"[^\w()−*∗]", "", t) for t in formula.locator("mfrac > *").all_text_contents()]
    assert [part.replace("∗", "*") for part in parts] == ["2−g*(λ)", "λ(1−g*(λ))"]
    for words, expected in ("Copy as LaTeX", r"\frac{2"), ("Copy for Word", "<math xmlns="):
        formula.get_by_role("button", name=words).click()
        expect(page.locator("#notice")).to_contain_text(words.split()[-1])
        assert expected in page.evaluate("navigator.clipboard.readText()")

    # With an exponential repair the MTSF is (2λ + μ)/λ².
    field(page, "Distribution").fill("exponential(0.5)")
    expect(measure(page, "mtsf")).to_have_text("5200")

    # A slip shows beside its arrow, and the last good numbers stay.
    rate = page.locator("#inspector input").first
    rate.fill("repair*(")
    expect(page.locator("#inspector .fault")).to_contain_text("cannot read")
    expect(page.locator("#diagram .arrow.wrong")).to_have_attribute(
        "aria-label", re.compile("from none to one")
    )
    expect(page.locator("#stale")).to_be_visible()
    expect(page.locator("#numbers.stale [data-measure=mtsf] .r")).to_have_text("5200")
    rate.fill("repair")
    expect(measure(page, "mtsf")).to_have_text("5200")
    expect(page.locator(".fault")).to_have_count(0)

    page.get_by_role("tab", name="Values and plot").click()
    expect(page.locator("#plot:not(.stale) .curve")).to_be_visible()
    page.get_by_label("Slider for lambda").hover()
    box = page.get_by_label("Slider for lambda").bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, middle := box["y"] + box["height"] / 2)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] * 0.8, middle, steps=5)
    value = float(field(page, "lambda", "#sliders").input_value())
    while_held = measure(page, "mtsf").text_content()
    assert value > 0.02 and float(while_held) == pytest.approx((2 * value + 0.5) / value**2)
    page.mouse.up()
    expect(page.locator("#text")).to_have_value(re.compile(f"lambda = {value}"))

    with page.expect_download() as download:
        press(page, "Word report")
    with zipfile.ZipFile(download.value.path()) as report:
        assert b"<m:oMath" in report.read("word/document.xml")

    before = text_of(page)
    page.reload()
    expect(measure(page, "mtsf")).to_have_text(while_held)
    assert text_of(page) == before and "token" not in page.url
    press(page, "Undo")
    expect(measure(page, "mtsf")).to_have_text("5200")


def test_the_diagram_the_tables_and_the_text_are_in_step(opened, file):
    path = file(UNIT)
    page = opened(path)
    expect(measure(page, "availability")).to_have_text("0.8")
    field(page, "Value of mu", "#tables").fill("0.9")
    expect(measure(page, "availability")).to_have_text("0.9")

    state(page, "out").scroll_into_view_if_needed()
    box = state(page, "out").bounding_box()
    page.mouse.move(x := box["x"] + box["width"] / 2 - 5, y := box["y"] + box["height"] / 2 + 5)
    page.mouse.down()
    page.mouse.move(x + 130, y + 48, steps=4)
    page.mouse.up()
    expect(page.locator("#text")).to_have_value(re.compile("position"))
    assert state(page, "out").bounding_box()["x"] == pytest.approx(box["x"] + 130, abs=20)

    page.get_by_role("tab", name="Text").click()
    page.locator("#text").fill(text_of(page).replace('"lambda"', '"9*lambda"'))
    expect(measure(page, "availability")).to_have_text("0.5")
    expect(page.locator("#diagram")).to_contain_text("9λ")
    page.keyboard.press("Control+s")
    expect(page.locator("#notice")).to_contain_text("Saved")
    saved = path.read_text()
    assert "# my own note" in saved and "# wear" in saved
    assert "position" in tomllib.loads(saved)["states"]["out"]

    path.write_text(UNIT)
    page.locator("#text").fill(saved + "# more\n")
    press(page, "Save •")
    expect(page.locator("#notice.bad")).to_contain_text("changed")
    assert path.read_text() == UNIT


def test_a_circuit_lights_up_and_the_working_is_a_click_away(opened):
    page = opened()
    page.get_by_text("Examples", exact=True).click()
    press(page, "Three-unit system with warm and cold standby warm-standby")
    expect(measure(page, "mtsf")).to_have_text("5.008323131")
    page.get_by_role("tab", name="Circuits and paths").click()
    route = page.locator("#routes:not(.stale) .route").first
    route.click()
    names = re.findall(r"\d+", route.locator("span").first.text_content())
    lit = page.locator("#diagram .state.lit").evaluate_all("all => all.map(n => n.dataset.id)")
    assert set(lit) == set(names) and names[0] == names[-1]
    expect(page.locator("#diagram .arrow.lit")).to_have_count(len(names) - 1)
    page.get_by_role("tab", name="Working").click()
    expect(page.locator("#working:not(.stale) math").first).to_be_visible()
    expect(page.locator("#diagram .lit")).to_have_count(0)


def test_by_keyboard_on_a_narrow_screen_and_text_stays_text(opened, file):
    name = "<img src=x onerror=alert(1)>"
    page = opened(width=380)
    page.locator("#file").set_input_files(file(UNIT.replace("out =", f'"{name}" =')))
    expect(measure(page, "availability")).to_have_text("0.8")
    state(page, "works").focus()
    page.keyboard.press("ArrowDown")
    expect(page.locator("#text")).to_have_value(re.compile("position"))
    page.keyboard.press("Shift+Tab")
    page.keyboard.press("Enter")
    expect(page.locator("#inspector input").first).to_be_focused()
    page.keyboard.type("0.1")
    expect(measure(page, "availability")).to_have_text("0.5")
    page.keyboard.press("Escape")
    page.keyboard.press("Delete")
    expect(page.locator("#diagram .arrow")).to_have_count(1)
    page.keyboard.press("Control+z")
    expect(page.locator("#diagram .arrow")).to_have_count(2)
    for tab, panel in ("Circuits and paths", "#routes"), ("Working", "#working"):
        page.get_by_role("tab", name=tab).click()
        expect(page.locator(f"{panel}:not(.stale) math").first).to_be_visible()
    assert page.locator("img").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= 380


def test_a_plant_is_edited_through_its_units_and_a_closed_tab_loses_nothing(opened):
    page = opened()
    new_unit = page.get_by_role("table", name="Units").locator("tfoot input")
    columns = page.get_by_role("table", name="Units").locator("th").all_text_contents()
    assert len(columns) >= 5
    for place, text in enumerate(["pump", "2", "1", "0.01", "0.5"]):
        new_unit.nth(place).fill(text)
    page.keyboard.press("Enter")
    expect(measure(page, "mtsf")).to_have_text("5200")
    expect(page.locator("#diagram .state")).to_have_count(3)
    expect(page.locator("#add-state")).to_be_hidden()
    address, other = page.url, page.context.new_page()
    page.close()
    other.goto(address)
    expect(measure(other, "mtsf")).to_have_text("5200")


def test_a_slider_let_go_where_it_began_does_not_hold_its_numbers(opened, file):
    page = opened(file(UNIT.replace("lambda", "lambda1")))  # which the library spells lambda_1
    page.get_by_role("tab", name="Values and plot").click()
    expect(page.locator("#plot:not(.stale) .curve")).to_be_visible()
    box = page.get_by_label("Slider for lambda1").bounding_box()
    page.mouse.move(x := box["x"] + box["width"] / 2, y := box["y"] + box["height"] / 2)
    page.mouse.down()
    page.mouse.move(x + 60, y)
    expect(measure(page, "mtsf")).not_to_have_text("10")
    page.mouse.move(x, y)
    page.mouse.up()
    expect(measure(page, "mtsf")).to_have_text("10")
    field(page, "Value of lambda1", "#tables").fill("0.2")
    expect(measure(page, "mtsf")).to_have_text("5")

    # Every object of JavaScript seems to have this key.
    field(page, "Rate of works to out", "#tables").fill("constructor")
    field(page, "Value of constructor", "#tables").fill("0.5")
    expect(measure(page, "mtsf")).to_have_text("2")


def test_no_typing_is_lost_in_a_new_row_or_to_another_tab(opened, file):
    page = opened(file(UNIT))
    table = page.get_by_role("table", name="Your own measures")
    table.locator("tfoot input").first.focus()
    for key in ("a", "Tab", "1", "Enter", "b", "Tab", "2", "Enter", "c", "Tab", "3"):
        page.keyboard.press(key)
    page.get_by_role("tab", name="Text").click()
    for name, value in zip("abc", "123", strict=True):
        expect(measure(page, name)).to_have_text(value)

    page.locator("#text").press("Control+End")
    page.keyboard.type("# mine")
    other = page.context.new_page()
    other.goto(page.url)
    expect(other.locator("#text")).to_have_value(re.compile("# mine"))
    field(other, "Value of mu", "#tables").fill("0.9")
    expect(page.locator("#text")).to_have_value(re.compile(r"mu = 0\.9"))
