"""The verdict, and `--auto`, as a user meets them."""

import shlex
from pathlib import Path

import numpy as np
import pytest

import sketchlidar as sl
from tests.model.diagnosis.scenes import placed, pulse
from tests.model.diagnosis.test_verdict import scene, slope

pytestmark = pytest.mark.usefixtures("unreported")

SOUND = scene(300, 0.4)


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def stack():
    rng = np.random.default_rng(0)
    stamps = np.rint(rng.normal(slope()[..., None], 6, (12, 12, 400)))
    chance = rng.random(stamps.shape)
    return np.select([chance < 0.1, chance < 0.2], [stamps, rng.integers(1, 500, stamps.shape)])


def events_with_a_code():
    (events,) = sl.Recording.from_cube(SOUND).events()
    row, col, time = (np.repeat(x, events.weight) for x in (events.row, events.col, events.time))
    return {
        "row": np.tile(row, 3),
        "col": np.tile(col, 3),
        "time": np.pad(time, (0, 2 * len(time)), constant_values=1023),
    }


FAULTY = {
    "spike": events_with_a_code,
    "stamps": lambda: {"stack": stack().astype(np.uint16)},
    "axis": lambda: {"cube": np.tile(SOUND, (1, 2, 1)).transpose(2, 0, 1)},
    "surfaces": lambda: {"cube": SOUND + scene(300, 0.4, tof=slope() + 70, seed=1)},
    "periods": lambda: {"cube": np.dstack([SOUND, scene(300, 0.4, seed=1)])},
    "narrow": lambda: {"cube": scene(150, 0.3, pulse(8000, 2, 0))},
}


def is_right(folder):
    return (
        np.mean(abs(sl.load_result(f"{folder}/result.h5").tof[0, :, :12, 0] - slope()) < 6) > 0.97
    )


def follow(cli, command, *more):
    program, *words = shlex.split(command)
    assert program == "sketchlidar"
    return cli(*words, *more)


def test_a_sound_scene_is_good_first_of_all(cli):
    np.save("a.npy", SOUND)
    done = cli("run", "a.npy", "--strict", "-o", "out")
    assert (done.status, done.out.split()[:2]) == (0, ["verdict", "good"])
    again = cli("reconstruct", "out/sketch.h5", "--strict", "--json", "-o", "again")
    assert (again.status, again.json["verdict"], again.json["findings"]) == (0, "good", [])


@pytest.mark.parametrize("kind", FAULTY)
def test_a_fault_is_named_and_both_its_remedy_and_auto_mend_it(cli, kind):
    np.savez("my scan.npz", **FAULTY[kind]())
    plain = cli("run", "my scan.npz", "--json", "-o", "out")
    assert (plain.status, plain.json["verdict"]) == (0, "bad")
    assert (finding := plain.json["findings"][0])["kind"] == kind
    assert "`" not in finding["cause"]
    assert follow(cli, finding["try"]).status == 0
    assert is_right("out")

    chosen = cli("run", "my scan.npz", "--auto", "--strict", "--json", "-o", "out/my scan")
    assert (chosen.status, is_right("out/my scan")) == (0, True)
    first = sl.load_result("out/my scan/result.h5")
    assert "--auto" not in (command := chosen.json["command"])
    assert follow(cli, command).status == 0
    np.testing.assert_array_equal(sl.load_result("out/my scan/result.h5").tof, first.tof)
    suggested = cli("info", "my scan.npz", "--json").json["commands"][0]
    assert suggested == command.replace(" --strict", "")


def test_strict_fails_a_doubt_but_still_writes_everything(cli):
    rate = 0.1 * placed(pulse(500, 6, 0), slope()) + 2 / 500
    np.save("a.npy", np.random.default_rng(0).poisson(2000 * np.exp(-rate.cumsum(-1)) * rate))
    done = cli("run", "a.npy", "--strict", "-o", "out")
    assert (done.status, "pile-up" in done.out, "verdict is bad" in done.err) == (1, True, True)
    assert "pile-up" in Path("out/report.html").read_text(encoding="utf-8")


def test_padding_is_left_out_unless_the_window_asks_for_it(cli):
    np.save("a.npy", np.pad(SOUND, [(0, 0), (0, 0), (30, 494)]))
    done = cli("run", "a.npy", "--json", "-o", "out")
    assert (done.json["window"], done.json["verdict"]) == ([30, 530], "good")
    assert "--window 0:1024 keeps them all" in done.err
    assert cli("sketch", "a.npy", "--json", "-o", "a.h5").json["window"] == [30, 530]
    assert tuple(sl.reconstruct("a.npy").window) == (30, 530)
    kept = cli("run", "a.npy", "--window", "0:1024", "--json", "-o", "out").json
    assert kept["findings"][0]["try"] == "sketchlidar run a.npy --window 30:530 -o out"


def test_auto_keeps_what_was_typed_even_if_it_is_the_default(cli):
    np.savez("a.npz", **FAULTY["surfaces"]())
    done = cli("run", "a.npz", "--auto", "--surfaces=1", "--irf", "gaussian:6", "--json", "-o", "o")
    assert done.json["command"] == "sketchlidar run a.npz --surfaces 1 --irf gaussian:6 -o o"


def test_a_sketch_that_needs_its_photons_points_to_them(cli):
    np.savez("a.npz", **FAULTY["narrow"]())
    assert cli("sketch", "a.npz", "-o", "a.h5").status == 0
    (finding,) = cli("reconstruct", "a.h5", "--irf", "gaussian:2", "--json", "-o", "o").json[
        "findings"
    ]
    assert finding["try"] == "sketchlidar run a.npz --auto -o o"


def test_a_tiny_error_bar_shows_its_digits_and_its_limits(cli):
    np.save("a.npy", scene(1e9, 0.9))
    done = cli("run", "a.npy", "--irf", "gaussian:6", "--irf-tolerance", "exact", "-o", "out")
    (line,) = (line for line in done.out.splitlines() if line.startswith("error bar"))
    assert float(line.split()[3]) == pytest.approx(6 / 0.9e9**0.5, rel=0.2)
    assert "not for a false peak" in line
