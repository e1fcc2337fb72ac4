"""The commands that talk to a board, against `sketchlidar virtual-board` in another process."""

import json
import os
import re
import resource
import shlex
import signal
import time
from contextlib import suppress
from functools import partial

import numpy as np
import pytest

from sketchlidar import decode_sketches
from sketchlidar.device.pattern import Pattern
from sketchlidar.errors import InputError
from sketchlidar.io.packet_file import load_packets
from sketchlidar.io.result_file import load_result
from sketchlidar.io.sketch_file import load_sketch
from sketchlidar.wire.packets import HEADER, PIXELS
from sketchlidar_boards.link import Archive
from sketchlidar_boards.presets import PRESETS
from sketchlidar_sim.virtual_board.board import VirtualBoard
from tests.cli.processes import started, stopped
from tests.sim.virtual_board import rig
from tests.sim.virtual_board.rig import ALWAYS, CLOCK_HZ, CORE, Spoil, during_capture

pytestmark = pytest.mark.usefixtures("unreported")

FILES = ["packets.bin", "sketch.h5", "summary.json"]


def wait_for_frames(process, folder, frames):
    """Until packets.bin has grown by more than so many frames of `CORE`."""

    def size():
        return sum(path.stat().st_size for path in folder.glob("packets.bin"))

    enough = size() + (frames + 2) * 1.2 * CORE.pixels * CORE.record_bytes
    while size() < enough and process.poll() is None:
        time.sleep(0.01)


@pytest.fixture(scope="module")
def port():
    with started("virtual-board", "icebreaker") as process:
        yield process.stdout.readline().strip()
        stopped(process, signal.SIGINT)


@pytest.fixture
def board():
    with VirtualBoard(CORE, clock_hz=CLOCK_HZ) as running:
        yield running


def test_from_the_built_in_scene_to_depth(cli, port, tmp_path):
    done = cli("capture", "--port", port, "--frames", 2, "-o", tmp_path, "--json")
    assert (done.status, done.json["self_test"], done.json["photons"]) == (0, "passed", 102_400)
    assert done.json == json.loads((tmp_path / "summary.json").read_text())
    sketch = load_sketch(tmp_path / "sketch.h5")
    raw = decode_sketches((tmp_path / "packets.bin").read_bytes())
    assert np.array_equal(sketch.z, [frame.z[0] for frame in raw])

    scene = Pattern(PRESETS["icebreaker"].core)
    argv = [tmp_path / "sketch.h5", "--irf", scene.irf.description, "-o", tmp_path / "depth"]
    assert cli("reconstruct", *argv).status == 0
    error = load_result(tmp_path / "depth" / "result.h5").tof[..., 0] - scene.tof
    assert abs(error.mean()) < 0.2
    assert error.std() < 1.3  # With all the data and no background it would be 9.22 / sqrt(150).


def test_the_board_engine_gives_the_fixed_engines_sketch(cli, port, tmp_path):
    recording = tmp_path / "scene.npz"
    assert cli("simulate", "--shape", "17x18", "--photons", 30, "-o", recording).status == 0
    done = cli(
        "sketch", recording, "--engine", "board", "--port", port, "-o", tmp_path / "board.h5"
    )
    assert done.status == 0, done.err
    argv = [recording, "--engine", "fixed", "-m", 8, "-o", tmp_path / "fixed.h5"]
    assert cli("sketch", *argv).status == 0
    board, fixed = load_sketch(tmp_path / "board.h5"), load_sketch(tmp_path / "fixed.h5")
    assert np.array_equal(board.count, fixed.count)
    # The fixed engine has wider stamps, so finer steps, and may round a few phases the other way.
    assert np.abs(board.z - fixed.z).max() < 1e-3


def test_a_given_recording_on_the_pins_over_a_socket(cli, tmp_path):
    recording = tmp_path / "scene.npz"
    argv = ["--shape", "2x3", "--photons", 40, "--period", 200, "--irf", "gaussian:4"]
    assert cli("simulate", *argv, "-o", recording).status == 0
    assert cli("sketch", recording, "-m", 8, "-o", tmp_path / "float.h5").status == 0
    with started("virtual-board", "icebreaker", "--socket", "--pins", recording) as process:
        port = process.stdout.readline().strip()
        assert port.startswith("socket://127.0.0.1:")
        argv = ["--source", "pins", "--window", "0:200", "--shape", "2x3"]
        done = cli("capture", "--port", port, *argv, "-o", tmp_path / "pins.h5")
        stopped(process, signal.SIGTERM)
    assert done.status == 0, done.err
    live, exact = load_sketch(tmp_path / "pins.h5"), load_sketch(tmp_path / "float.h5")
    assert np.array_equal(live.count, exact.count)
    assert np.abs(live.z - exact.z).max() < 1 / 127


def test_replay_over_a_cable_that_damages_bytes(cli, tmp_path):
    recording = tmp_path / "scene.npz"
    assert cli("simulate", "--shape", "4x4", "--photons", 300, "-o", recording).status == 0
    with started("virtual-board", "icebreaker", "--damage", 0.002) as process:
        argv = ["--engine", "board", "--port", process.stdout.readline().strip()]
        done = cli("sketch", recording, *argv, "-o", tmp_path / "sketch.h5")
    assert (done.status, "nothing is lost" in done.err) == (0, True), done.err
    assert load_sketch(tmp_path / "sketch.h5").settings["commands_resent"] > 0


def test_ctrl_c_keeps_what_was_captured(board, tmp_path):
    headers = during_capture(board, Spoil(HEADER, bytes, ALWAYS))
    argv = ["--port", board.port, "--frames", 0, "-o", tmp_path, "--json"]
    with started("capture", *argv) as process:
        while headers.hits < 4 and process.poll() is None:
            time.sleep(0.01)
        stopped(process, signal.SIGINT)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["interrupted"], summary["self_test"]) == (True, "passed")
    assert load_sketch(tmp_path / "sketch.h5").shape[0] == summary["frames"] >= 1
    assert sorted(path.name for path in tmp_path.iterdir()) == FILES
    rig.assert_identical(
        load_packets(tmp_path / "packets.bin"), load_sketch(tmp_path / "sketch.h5")
    )


@pytest.mark.parametrize("shown", [[], ["--live"]], ids=["progress", "live"])
def test_a_closed_terminal_ends_a_capture_as_ctrl_c_does(board, tmp_path, shown):
    window, terminal = os.openpty()
    argv = ["capture", "--port", board.port, "--frames", 0, *shown, "-o", tmp_path]
    with started(*argv, stdout=terminal) as process:
        os.close(terminal)
        os.set_blocking(window, False)
        while not (tmp_path / "packets.bin").exists() and process.poll() is None:
            with suppress(BlockingIOError):
                os.read(window, 2**16)
            time.sleep(0.01)
        os.close(window)
        wait_for_frames(process, tmp_path, 30)  # The signal may come after writing has failed.
        process.send_signal(signal.SIGHUP)
        assert process.wait(120) == 0
    assert sorted(path.name for path in tmp_path.iterdir()) == FILES
    frames = json.loads((tmp_path / "summary.json").read_text())["frames"]
    assert load_sketch(tmp_path / "sketch.h5").shape[0] == frames >= 30


def test_a_killed_capture_leaves_its_frames_and_every_command_points_to_them(cli, board, tmp_path):
    with started("capture", "--port", board.port, "--frames", 0, "-o", tmp_path) as process:
        wait_for_frames(process, tmp_path, 3)
        with pytest.raises(InputError, match="still writing"), Archive(tmp_path):
            pass
    assert sorted(path.name for path in tmp_path.iterdir()) == ["packets.bin", "sketch.h5.partial"]
    for argv in (["info", tmp_path], ["reconstruct", tmp_path / "sketch.h5", "-o", tmp_path]):
        remedy = re.search(r"`sketchlidar (sketch .*)` makes it", cli(*argv).err)[1]
    assert cli(*shlex.split(remedy)).status == 0
    assert sorted(path.name for path in tmp_path.iterdir()) == FILES[:2]
    assert cli("capture", "--port", board.port, "--frames", 3, "-o", tmp_path / "again").status == 0
    rebuilt, again = (load_sketch(path / "sketch.h5") for path in (tmp_path, tmp_path / "again"))
    assert np.array_equal(rebuilt.z[:3], again.z)
    assert rebuilt.settings["self_test"] == "passed"


def test_a_capture_goes_on_until_the_disk_is_full_and_keeps_every_frame(cli, board, tmp_path):
    assert cli("capture", "--port", board.port, "-o", tmp_path).status == 0  # Fills Numba's cache.
    first = (tmp_path / "sketch.h5").read_bytes()
    limit = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (30_000, 30_000))
    argv = ["--port", board.port, "--frames", 0, "--duration", "100us", "-o", tmp_path]
    with started("capture", *argv, preexec_fn=limit) as process:
        said = process.communicate(timeout=120)[0]
    assert (process.returncode, "Traceback" in said) == (1, False), said
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert "sketchlidar sketch " in summary["disk_error"] in said
    sketch = load_packets(tmp_path / "packets.bin")
    assert (sketch.shape[0], sketch.count.sum()) == (summary["frames"], summary["photons"])
    assert (tmp_path / "packets.bin").stat().st_size > 28_000 and not sketch.lost.any()
    assert (tmp_path / "earlier-1" / "sketch.h5").read_bytes() == first


def test_a_second_capture_keeps_the_first_and_one_that_fails_touches_nothing(
    cli, board, tmp_path, monkeypatch
):
    def contents(folder):
        return {path.name: path.read_bytes() for path in folder.iterdir()}

    argv = ["capture", "--port", board.port, "-o", tmp_path]
    assert cli(*argv).status == 0
    first = contents(tmp_path)
    silence = during_capture(board, rig.Silence(frames=0))
    rig.let_time_pass_only(monkeypatch, lambda: board.to_host is silence and silence.complete)
    assert cli(*argv, "--timeout", 2).status == 2
    assert contents(tmp_path) == first
    board.to_device = board.to_host = bytes
    done = cli(*argv, "--frames", 2)
    assert (done.status, f"is kept in {tmp_path / 'earlier-1'}" in done.err) == (0, True)
    assert contents(tmp_path / "earlier-1") == first
    assert load_sketch(tmp_path / "sketch.h5").shape[0] == 2


def test_lost_frames_exit_1_and_the_rest_is_saved(cli, board, tmp_path):
    during_capture(
        board, rig.chain(Spoil(HEADER, rig.dropped, [1]), Spoil(PIXELS, rig.flipped, [6]))
    )
    done = cli("capture", "--port", board.port, "--frames", 4, "-o", tmp_path, "--json")
    assert done.status == 1
    assert "of 4 frames, 1 were lost on the line and 1 damaged" in done.err
    assert "fails its CRC" in done.err
    assert done.json["frame_numbers"] == {"lost": [1], "damaged": [2], "wrong": []}
    empty = (load_sketch(tmp_path / "sketch.h5").count == 0).sum(axis=(1, 2))
    assert empty.tolist() == [0, 70, 32, 0]
    # Headers, numbers and CRCs add a few per cent to the records.
    assert 1 < (bits := done.json["bits_per_pixel"]) / (8 * CORE.record_bytes) < 1.2
    done = cli(
        "reconstruct", tmp_path / "sketch.h5", "--irf", "gaussian:9", "-o", tmp_path, "--json"
    )
    assert (done.json["flagged"]["lost"], done.json["compression"]["sketch_bits"]) == (102, bits)


def test_a_wrong_frame_fails_the_self_test(cli, board, tmp_path, monkeypatch):
    monkeypatch.setattr(Pattern, "seed_of", lambda self, port: 1)
    done = cli("capture", "--port", board.port, "-o", tmp_path)
    assert done.status == 1
    assert "the self-test differs from the model: in frame 0, 70 of its 70" in done.err
    assert cli("capture", "--port", board.port, "-o", tmp_path, "--no-self-test").status == 0


def test_a_device_that_falls_silent_leaves_its_frames_saved(cli, board, tmp_path, monkeypatch):
    assert cli("capture", "--port", board.port, "--frames", 3, "-o", tmp_path / "whole").status == 0
    silence = during_capture(board, rig.Silence(frames=3))
    rig.let_time_pass_only(monkeypatch, lambda: silence.complete)
    done = cli("capture", "--port", board.port, "--frames", 0, "--timeout", 2, "-o", tmp_path)
    assert done.status == 1
    assert "has not answered for 2 s" in done.err
    saved, whole = (load_sketch(path / "sketch.h5") for path in (tmp_path, tmp_path / "whole"))
    assert np.array_equal(saved.z[:3], whole.z) and not saved.lost[:3].any()
    assert saved.lost[3:].all()  # With two banks, the next frame's header may have come.


@pytest.mark.parametrize(
    ("argv", "words"),
    [
        (["--source", "pins"], "the pins need --window"),
        (["--shape", "2x2"], "--shape is for --source pins"),
        (["-m", 9], "use -m 8"),
        (["--duration", "1ns"], "change --duration"),
    ],
)
def test_bad_options_exit_2_and_write_nothing(cli, port, tmp_path, argv, words):
    done = cli("capture", "--port", port, "-o", tmp_path / "out", *argv)
    assert (done.status, words in done.err) == (2, True), done.err
    assert not list(tmp_path.iterdir())


def test_an_unknown_preset_gets_a_suggestion(cli):
    done = cli("virtual-board", "icebraker")
    assert (done.status, "did you mean 'icebreaker'" in done.err) == (2, True)
