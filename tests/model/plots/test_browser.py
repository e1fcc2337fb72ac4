"""The report in Chromium."""

import base64
import io

import numpy as np
import pytest
from matplotlib.image import imread

import sketchlidar as sl
from tests.model.plots.scenes import judged, result_of, under_a_sky

pytestmark = pytest.mark.browser

GREY, ABSENT = [0x86, 0x8C, 0x95, 255], [0xE6, 0xE9, 0xED, 255]
READ_CANVAS = """async (canvas) => {
    await new Promise(requestAnimationFrame);
    return canvas.toDataURL().split(",")[1];
}"""


@pytest.fixture
def opened(browser, tmp_path):
    """Opens a result's report. No page may complain, open a dialog or ask for anything."""
    report, trouble, requests = tmp_path / "report.html", [], []

    def open_report(result, *, script=True, **options):
        sl.save_report(result, report, **options)
        page = browser.new_page(java_script_enabled=script, offline=True)
        page.on("console", lambda message: trouble.append(message.text))
        page.on("pageerror", lambda error: trouble.append(error.message))
        page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(report.as_uri())
        return page

    yield open_report
    for context in browser.contexts:
        context.close()
    assert trouble == []
    assert [url for url in requests if not url.startswith("data:")] == [report.as_uri()]


def pixels(canvas):
    png = base64.b64decode(canvas.evaluate(READ_CANVAS))
    return np.rint(255 * imread(io.BytesIO(png))).astype(int)


def width_in_colour(canvas):
    coloured = np.ptp(pixels(canvas)[:, 150:, :3], axis=-1) > 40  # Clear of the axes.
    return np.ptp(np.flatnonzero(coloured.any(axis=0)))


def test_dragging_and_keys_turn_the_cloud(opened):
    wall = result_of(np.full((1, 30, 30, 1), 500.0) + np.eye(30)[..., None] / 10)
    page = opened(wall)
    canvas = page.locator("#cloud canvas")
    at_first = pixels(canvas)
    face_on = width_in_colour(canvas)
    canvas.hover()
    box = canvas.bounding_box()
    x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    page.mouse.down()
    page.mouse.move(x - 168, y, steps=4)  # On to a quarter turn, at 150 pixels a radian.
    page.mouse.up()
    page.mouse.move(x, y)
    assert width_in_colour(canvas) < face_on / 10
    for _ in range(11):
        page.keyboard.press("ArrowRight")
    assert width_in_colour(canvas) == pytest.approx(face_on, rel=0.03)
    page.keyboard.press("-")
    assert width_in_colour(canvas) == pytest.approx(0.8 * face_on, rel=0.03)
    page.get_by_text("Reset the view").click()
    assert np.array_equal(pixels(canvas), at_first)


def test_flagged_points_are_hidden_until_asked_for(opened):
    page = opened(under_a_sky())
    canvas = page.locator("#cloud canvas")
    assert (pixels(canvas) == GREY).all(axis=-1).sum() < 10  # The axes' letters may have a few.
    page.get_by_label("Show the flagged points").check()
    assert (pixels(canvas) == GREY).all(axis=-1).sum() > 1000


def test_the_slider_changes_the_frame(opened):
    page = opened(under_a_sky(frames=5))
    slider, depth = page.get_by_role("slider"), page.locator("#frames canvas").first
    assert page.locator("output").inner_text() == "frame 4"
    last = pixels(depth)
    slider.press("Home")
    assert page.locator("output").inner_text() == "frame 0"
    first = pixels(depth)
    assert (first[:3] == GREY).all() and (first[3] == ABSENT).all()
    # The ramp has receded by 12 columns, and the frames share one scale.
    assert (first[4:] != last[4:]).any(axis=-1).all()
    assert np.abs(first[4:, 12:] - last[4:, :4]).max() < 8


def test_thinned_frames_keep_their_numbers(opened):
    page = opened(result_of(np.random.default_rng(0).uniform(0, 999, (5001, 16, 16, 1))))
    page.get_by_role("slider").press("End")
    assert page.locator("output").inner_text() == "frame 5000"


def test_the_verdict_comes_first_and_its_words_stay_words(opened):
    cause, command = "a <script>alert(1)</script>", "sketchlidar run '</code><img src=x>`a`.npz'"
    result = under_a_sky()
    page = opened(result, summary=judged(result, "bad", (cause, command), ("dim", "set `pool=4`")))
    top = page.locator("body > *").first
    assert top.inner_text().startswith("Verdict: bad")
    assert cause in top.text_content()
    assert top.locator("code").all_inner_texts() == [command, "pool=4"]
    assert not {"verdict", "cause", "try"} & set(page.locator("th").all_inner_texts())


def test_without_a_script_the_still_pictures_remain(opened):
    page = opened(under_a_sky(frames=3), script=False)
    assert page.locator("img:visible").count() == 3
    assert page.locator("canvas:visible, input:visible").count() == 0
    assert page.locator("noscript p:visible").count() == 2
