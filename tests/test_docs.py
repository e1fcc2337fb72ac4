"""The manual's examples run, and what it names exists."""

import re
import signal
import subprocess
import sys
import tomllib
from contextlib import ExitStack
from pathlib import Path
from pkgutil import resolve_name

import pytest

import sketchlidar
from docs.examples import blocks, commands
from docs.figures import FIGURES
from sketchlidar_boards.presets import PRESETS
from sketchlidar_cli.main import make_parser
from tests.cli.processes import started, stopped

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(set(DOCS.glob("*.md")) - {DOCS / "index.md"})]

for_each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)

FIRST_PAGES = {"README", "tutorial-recording", "tutorial-core", "tutorial-board", "api", "method"}
SHOWN_PORT = "/dev/pts/3"
NUMBER = r"\d[\d,]*(?:\.\d+)?"
SEARCHED = ("harmonics", "dimmer pixels")  # Rounding can tip `design` to another set as good.
OTHERS_FLAGS = {"--basetemp", "--nthreads"}  # pytest's and Dask's


def is_alike(shown, printed):
    """The same words and counts. Measured figures may differ a little between processors."""
    if re.sub(NUMBER, "0", shown).split() != re.sub(NUMBER, "0", printed).split():
        return False
    pairs = zip(re.findall(NUMBER, shown), re.findall(NUMBER, printed), strict=True)
    return shown.startswith(SEARCHED) or all(
        float(a.replace(",", ""))
        == pytest.approx(float(b.replace(",", "")), rel=0.1 if "." in a or "%" in shown else 0)
        for a, b in pairs
    )


def test_shown_output_with_a_stale_count_or_figure_is_told_from_the_true():
    true = "a frame  1,540 bytes in 2.35 us"
    assert is_alike("a frame 1,540 bytes in 2.36 us", true)
    assert not is_alike("a frame 1,541 bytes in 2.35 us", true)
    assert not is_alike("a frame 1,540 bytes in 2.75 us", true)
    assert not is_alike("a frame 1,540 bits in 2.35 us", true)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(
            page, id=page.name, marks=[pytest.mark.thorough] * (page.stem not in FIRST_PAGES)
        )
        for page in PAGES
        if {"python", "sh", "console"} & dict(blocks(page)).keys()
    ],
)
def test_examples(page, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace, port, printed = {}, SHOWN_PORT, ""
    with ExitStack() as running:
        for language, block in blocks(page):
            if language == "python":
                exec(compile(block, page.name, "exec"), namespace)
            elif language == "sh":
                printed = ""
                for argv, status in commands(block.replace(SHOWN_PORT, port)):
                    if argv[-1] == "&":
                        board = running.enter_context(started(*argv[:-1], stderr=subprocess.PIPE))
                        running.callback(stopped, board, signal.SIGTERM)
                        printed = port = board.stdout.readline().strip()
                    else:
                        done = cli(*argv)
                        assert done.status == status, (argv, done.err)
                        printed += done.out
            elif language == "text":
                for line in block.replace(SHOWN_PORT, port).splitlines():
                    assert any(is_alike(line, each) for each in printed.splitlines()), printed
            elif language == "c":
                check = ["c++", "-x", "c", "-Wall", "-Werror", "-fsyntax-only", "-"]
                subprocess.run(check, input=block, text=True, check=True)
            elif language == "console":
                for argv, _ in commands(block.replace(" &\n", "\n")):
                    make_parser().parse_args(argv)


@for_each_page
def test_links(page):
    for target, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@for_each_page
def test_the_flags_paths_and_targets_that_it_names_exist(page):
    parsers = make_parser()._subparsers._group_actions[0].choices.values()
    flags = {flag for parser in parsers for flag in parser._option_string_actions} | OTHERS_FLAGS
    prose = re.sub(r"^```.*?^```$", "", page.read_text(), flags=re.MULTILINE | re.DOTALL)
    for code in re.findall(r"`([^`]+)`", prose):
        assert set(re.findall(r"(?<!\S)--[a-z][a-z-]*", code)) <= flags, code
        for path in re.findall(r"\b(?:tests|benchmarks|docs)/[\w/.]*", code):
            assert (ROOT / path).exists(), path
        for target in re.findall(r"^make ([a-z-]+)", code):
            assert f"\n{target}:" in (ROOT / "Makefile").read_text()
        if re.fullmatch(r"sketchlidar\w*(\.\w+)+", code) and not re.search(r"\.\w{1,3}$", code):
            assert resolve_name(code), code


def table(page, heading):
    """The rows of the table whose header begins so, as lists of cells."""
    text = (DOCS / page).read_text()
    _, _, *rows = text[text.index(heading) :].partition("\n\n")[0].splitlines()
    return [[cell.strip() for cell in row.strip("|").split("|")] for row in rows]


def test_the_table_of_layers_is_the_one_that_import_linter_enforces():
    contracts = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]
    (layers,) = (c["layers"] for c in contracts["contracts"] if "containers" in c)
    rows = table("architecture.md", "| Layer |")
    assert [" | ".join(re.findall(r"\w+", row[0])) for row in rows] == layers


def test_the_table_of_presets_is_right():
    rows = {name.strip("`"): rest for name, _, *rest in table("boards.md", "| Preset | Board |")}
    assert rows.keys() == PRESETS.keys()
    for name, cells in rows.items():
        core = PRESETS[name].core
        stated = [int(number) for number in re.findall(r"\d+", " ".join(cells))]
        sizes = (
            core.rows,
            core.cols,
            core.m,
            core.count_bits,
            core.lane_count,
            core.banks,
            core.ports,
        )
        assert stated == list(sizes), name


def test_the_readme_lists_every_page_and_the_reference_every_name():
    assert all(f"docs/{page.name}" in PAGES[0].read_text() for page in PAGES[1:])
    reference = (DOCS / "reference.md").read_text()
    assert [name for name in sketchlidar.__all__ if f"`sketchlidar.{name}`" not in reference] == []


def test_every_picture_is_shown_is_small_and_can_be_redrawn():
    shown = re.findall(r"figures/([\w-]+)\.png", "".join(page.read_text() for page in PAGES))
    sizes = {path.stem: path.stat().st_size for path in DOCS.rglob("*.png")}
    assert set(shown) == sizes.keys() == FIGURES.keys()
    assert max(sizes.values()) < 64_000


@pytest.mark.parametrize("name", ["sketch", "datapath", "timing-frame", "timing-array"])
def test_a_figure_is_drawn_from_the_product_as_it_is_now(name):
    assert FIGURES[name]().axes[0].has_data()


@pytest.mark.browser
def test_the_site_builds_and_its_search_finds_a_docstring_with_no_network(browser, tmp_path):
    subprocess.run([sys.executable, "-m", "sphinx", "-qW", DOCS, tmp_path], check=True)
    requests = []
    with browser.new_context(offline=True) as context:
        context.on("request", lambda request: requests.append(request.url))
        context.set_default_timeout(300_000)
        page = context.new_page()
        page.goto((tmp_path / "index.html").as_uri())
        assert "No bitstream has run on hardware" in page.inner_text("article")
        page.get_by_placeholder("Search").fill("decode_sketches")
        page.keyboard.press("Enter")
        page.locator("#search-results a[href*='#sketchlidar.decode_sketches']").first.click()
        page.wait_for_url("**/reference.html*")
        assert sketchlidar.decode_sketches.__doc__.splitlines()[0] in page.inner_text("article")
    assert [url for url in requests if not url.startswith(("file:", "data:"))] == []
