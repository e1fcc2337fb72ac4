import shlex
import subprocess

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from sketchlidar.core.config import Core
from sketchlidar.core.registers import Registers
from sketchlidar.golden.model import GoldenCore
from sketchlidar.io.description import describe
from sketchlidar.io.sketch_file import load_sketch
from sketchlidar.measurement.window import Window
from tests.model.io.readers.files import cells_of, events_of

pytestmark = pytest.mark.usefixtures("unreported")

TIME = np.arange(64)
PULSE = 200 * np.exp(-0.5 * ((TIME - 20) / 2) ** 2)
CUBE = np.random.default_rng(0).poisson(PULSE / 10 + 0.2, (3, 4, 64))


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def follow(cli):
    """Run `info`, and then every command that it suggests."""

    def run(*argv):
        finished = cli("info", *argv, "--json")
        assert finished.status == 0, finished.err
        assert finished.json["commands"]
        for command in finished.json["commands"]:
            program, *words = shlex.split(command)
            if program == "python":
                exec(words[1], {})
            else:
                assert (result := cli(*words)).status == 0, result.err
        return finished.json

    return run


def test_a_recording_then_its_sketch_and_its_result(follow, cli):
    scipy.io.savemat("my scan.mat", {"Ts": cells_of(np.pad(CUBE, [(0, 0), (0, 0), (900, 0)]))})
    found = follow("my scan.mat")
    assert (found["kind"], found["shape"], found["photons"]) == ("recording", [1, 3, 4], CUBE.sum())
    assert (found["stamps"], found["period"]) == ([900, 963], None)
    assert load_sketch("out/my scan/sketch.h5").count.sum() == CUBE.sum()

    sketch = follow("out/my scan/sketch.h5")
    assert (sketch["kind"], sketch["photons"], sketch["window"]) == (
        "sketch",
        CUBE.sum(),
        [900, 964],
    )
    result = follow("out/my scan/result.h5")
    assert result["pixels_by_surfaces"] == {"0": 0, "1": 12}
    assert result["tof"] == pytest.approx([920, 920], abs=1.5)
    assert "1 frame of 3x4 pixels" in cli("info", "out/my scan/result.h5").out
    assert "--channel does not apply" in cli("info", "out/my scan/result.h5", "--channel", 1).err


def test_an_ambiguous_file_lists_its_variables_and_each_way_to_read_it(follow, cli):
    matrix = scipy.sparse.csc_array(CUBE[:2, :2].reshape(4, 64) * 1.0)
    scipy.io.savemat("a.mat", {"near": CUBE, "far": matrix, "note": "hello"})
    found = cli("info", "a.mat", "--json").json
    assert found["kind"] == "ambiguous" and set(found["variables"]) == {"near", "far", "note"}
    assert "--variable near" in found["commands"][0] and "far --shape 2x2" in found["commands"][1]
    assert "near: 3x4x64 int64" in cli("info", "a.mat").out
    assert follow("a.mat", "--variable", "far")["kind"] == "ambiguous"


def test_a_short_period_gets_fewer_harmonics(follow):
    np.savez("a.npz", **events_of(CUBE[..., 12:28]), period=16)
    assert " -m 7 " in follow("a.npz")["commands"][0]


def test_few_photons_get_their_neighbours_help(cli):
    row, col = np.indices((64, 64)).reshape(2, -1).repeat(3, axis=1)
    time = np.rint(np.random.default_rng(0).normal(row, 2)).astype(int).clip(0, 99) - 5
    time[::3] = np.arange(64 * 64) % 100 - 5
    np.savez("a.npz", row=row, col=col, time=time, shape=(64, 64))
    (command,) = cli("info", "a.npz", "--json").json["commands"]
    assert command.startswith("sketchlidar run a.npz --window=-5:95 ")
    assert " --spatial " in command


def test_an_irf(follow, here):
    rows = (f"{t};{t * 8};1;{count + 5:.3f}".replace(".", ",") for t, count in enumerate(PULSE))
    (here / "a.csv").write_text("chan;time (ps);decay;IRF\n" + "\n".join(rows), "utf-16")
    found = follow("a.csv")
    assert found["kind"] == "irf"
    assert (found["pulse"]["peak"], found["pulse"]["bins_above_half"]) == (20, 5)
    assert (found["pulse"]["floor"], found["pulse"]["bin_width"]) == (pytest.approx(5), 8e-12)


@pytest.mark.slow
def test_a_single_histogram_may_be_either(follow):
    np.save("a.npy", PULSE.round())
    assert [command.split()[1] for command in follow("a.npy")["commands"]] == ["run", "simulate"]


@pytest.mark.slow
def test_a_core_file_under_any_name(follow, here):
    (here / "core.txt").write_text("harmonics = [1, 2, 3, 600]\nfeature_bits = 6\n")
    found = follow("core.txt")
    assert (found["kind"], found["core"]) == ("core", {"feature_bits": 6})


def test_a_packet_stream_with_a_frame_missing(follow, here):
    core = Core(rows=2, cols=2, m=2)
    model, frames = GoldenCore(core), []
    for _ in range(3):
        header = model.start(Registers.of(core, Window(0, 100), [1, 3]))
        model.add(pixel=[0, 1, 1], stamp=[5, 25, 100])
        frames.append(header + model.stop())
    (here / "link.bin").write_bytes(frames[0] + frames[2])
    found = follow("link.bin")
    assert (found["kind"], found["frames"], found["lost_frames"]) == ("packets", 2, 1)
    assert (found["photons"], found["left_out"]["outside_window"]) == (4, 2)
    assert (found["harmonics"], found["window"]) == ([1, 3], [0, 100])


def test_bad_files_exit_2(cli, here):
    np.save("nan.npy", CUBE * np.nan)
    np.save("dark.npy", CUBE * 0)
    (here / "noise.bin").write_bytes(np.random.default_rng(0).bytes(3000))
    (here / "core.toml").write_text("feature_bitz = 6")
    causes = {
        "nan.npy": "NaN",
        "dark.npy": "no photons",
        "noise.bin": "format is unknown",
        "core.toml": "did you mean 'feature_bits'",
        "absent.npy": "no such file",
    }
    for name, cause in causes.items():
        finished = cli("info", name)
        assert finished.status == 2 and cause in finished.err


def test_names_from_a_file_cannot_steer_the_terminal(cli):
    np.savez("a.npz", **{"a\x1b[2J": CUBE, "b": CUBE})
    assert "\x1b" not in cli("info", "a.npz").out
    assert len(describe("a.npz").readings) == 2


def test_the_data_say_how_they_are_to_be_read(follow):
    np.save("a.npy", np.moveaxis(np.tile(CUBE, (2, 2, 1)), -1, 0))
    found = follow("a.npy")
    assert found["shape"] == [1, 6, 8] and "--time-axis 0" in found["commands"][0]


@pytest.mark.parametrize("name", ["a\u3000b\xa0c.npz", "-a  b.npz", "a\tb\n'\x1b.npz"])
def test_a_shell_takes_the_printed_commands_back(cli, name):
    np.savez(name, **{"--json": CUBE, "b $x": CUBE})
    lines = cli("info", f"./{name}").out.split("\n")
    printed = [line[line.index("sketchlidar run") :] for line in lines if "sketchlidar run" in line]
    for command, variable in zip(printed, ["--json", "b $x"], strict=True):
        script = f'sketchlidar() {{ printf "%s\\0" "$@"; }}; {command}'
        words = subprocess.run(["bash", "-c", script], capture_output=True, check=True).stdout
        _, *arguments = words.decode().split("\0")[: 3 if variable[0] == "-" else 4]
        assert cli("info", *arguments, "--json").json["variable"] == variable
