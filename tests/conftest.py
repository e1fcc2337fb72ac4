import json
import os
import shutil
import signal
from dataclasses import dataclass
from pathlib import Path

import pytest

from sketchlidar.helper import collect_garbage_seldom
from sketchlidar_cli.main import main

pytest.register_assert_rewrite("tests.boards.building.builds")


def pytest_configure():
    collect_garbage_seldom()
    # A run in the background or under `nohup` ignores these, and so would its children.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGHUP, signal.SIG_DFL)


@pytest.fixture(scope="session")
def measured_data():
    """The folder of public recordings, which the project may not redistribute."""
    folder = os.environ.get("SKETCHLIDAR_DATA")
    if not folder:
        pytest.skip("SKETCHLIDAR_DATA does not name the folder of measured recordings")
    return Path(folder)


@dataclass
class Finished:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capsys):
    """Run the command line in this process: cli("info", path, "--json").json"""

    def run(*argv):
        try:
            status = main([str(word) for word in argv])
        except SystemExit as usage:
            status = usage.code
        return Finished(status, *capsys.readouterr())

    return run


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    program = shutil.which("chromium") or shutil.which("chromium-browser")
    assert program, "these tests need Chromium on the PATH"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=program, args=["--disable-gpu", "--disable-quic"]
        )
