"""Gates and laser cycles in the golden model and on the wire, held to sums worked out apart."""

import tomllib
from dataclasses import replace

import numpy as np
import pytest

import sketchlidar as sl
from sketchlidar.core.config import Core
from sketchlidar.core.registers import Registers
from sketchlidar.errors import InputError
from sketchlidar.golden.model import GoldenCore
from sketchlidar.golden.stimulus import option_frames
from sketchlidar.io.core_file import load_core_file, save_core_file
from sketchlidar.measurement.window import Window
from sketchlidar.wire.decoder import Decoder, Loss
from sketchlidar.wire.framing import Deframer, frame_packet

CORE = Core(rows=1, cols=3, m=2, feature_bits=12, gates=True, cycle_bits=10)
GATED = Registers.of(CORE, (50, 1050), [1, 3], gate=64)


def sent(core, registers, starts=None, *photons, **more):
    model = GoldenCore(core)
    header = model.start(registers, starts)
    if photons:
        model.add(*photons, **more)
    return header + model.stop()


@pytest.mark.parametrize("period", [1000, 2**23], ids=["tabulated", "not"])
def test_a_gate_is_a_window_of_its_own_that_wraps_round_the_period(period):
    core, width = replace(CORE, stamp_bits=24), period * 5 // 8
    rng, starts = np.random.default_rng(0), np.array([0, period // 3, period - 20])
    pixel, x = rng.integers(4, size=5000), rng.integers(-9, 1.01 * period, size=5000)
    registers = Registers.of(core, (50, 50 + period), [1, 3], gate=width)
    (frame,) = Decoder().feed(sent(core, registers, starts, pixel, 50 + x))
    seen = (pixel < 3) & (x >= 0) & (x < period)
    for p, start in enumerate(starts):
        own = x[seen & (pixel == p)]
        own = np.r_[own[own >= start], own[own < start] + period] - start
        own = own[own < width]
        z = np.exp(2j * np.pi * np.outer([1, 3], own) / width).mean(axis=1)
        assert frame.count[p] == len(own)
        assert frame.means(Window(0, width), (1, 3))[p] == pytest.approx(z, abs=1e-3)
    assert frame.left_out == {
        "outside_array": np.sum(pixel == 3),
        "outside_window": np.sum(pixel < 3) - seen.sum(),
        "pixel_full": 0,
        "outside_gate": seen.sum() - frame.count.sum(),
    }


def test_a_cores_own_stream_gives_depths_in_the_whole_window(tmp_path):
    core, tof = replace(CORE, m=4), np.array([500.0, 995.0, 8.0])
    rng, pixel = np.random.default_rng(0), np.repeat(np.arange(3), 400)
    stamp = 50 + np.rint(rng.normal(tof[pixel], 3)).astype(int) % 1000
    model, stream = GoldenCore(core), b""
    for gate, starts in ((None, None), (64, [470, 970, 980]), (64, [480, 960, 990])):
        stream += model.start(Registers.of(core, (50, 1050), range(1, 5), gate=gate), starts)
        model.add(pixel, stamp)
        stream += model.stop()
    (tmp_path / "packets.bin").write_bytes(stream)
    result = sl.reconstruct(sl.load_packets(tmp_path / "packets.bin"), "gaussian:3")
    assert result.tof[1:, 0, :, 0] == pytest.approx(np.tile(50 + tof, (2, 1)), abs=0.6)


def test_gates_with_other_harmonics_are_not_taken_for_the_first_m():
    with pytest.raises(InputError, match="gates hold harmonics"):
        list(sl.decode_sketches(sent(CORE, GATED, [1, 2, 3])))


def test_cycles_stop_with_the_pixel_however_the_photons_are_cut():
    core = replace(CORE, count_bits=2, cycle_bits=4)
    # Pixel 0 fills in its sixth cycle, pixel 1 runs out of cycles, and pixel 2 does neither.
    pixel, stamp = [0, 1, 2, 0, 1, 1, 0, 0, 2], [5, 5, 500, 5, 5, 5, 5, 5, 5]
    weight, laser = [2, 1, 1, 0, 1, 1, 2, 1, 0], [1, 13, 4, 3, 1, 1, 2, 9, 3]
    for size in (1, 9):
        model = GoldenCore(core)
        header = model.start(Registers.of(core, (0, 100), [1], cycles=True))
        for part in (slice(first, first + size) for first in range(0, 9, size)):
            model.add(pixel[part], stamp[part], weight[part], laser=laser[part])
        (frame,) = Decoder().feed(header + model.stop())
        sketch = frame.sketch()
        assert (sketch.cycles.ravel().tolist(), frame.count.tolist()) == ([6, 14, 7], [3, 2, 0])
        assert (frame.full.tolist(), frame.left_out["pixel_full"]) == ([True, True, False], 3)


def test_a_frame_that_uses_no_option_is_a_plain_cores():
    registers, photons = Registers.of(CORE, (0, 100), [1, 2]), ([0, 2], [7, 9])
    stream = sent(CORE, registers, None, *photons, laser=[1, 1])
    assert stream == sent(CORE.plain, registers, None, *photons)
    assert {packet.version for packet in Deframer().feed(stream)} == {1}


def test_version_2_byte_by_byte():
    registers = replace(GATED, cycles=True)
    stream = sent(CORE, registers, [0x102, 0, 0], [0], [50], laser=[0x304])
    header, pixels, trailer = Deframer().feed(stream)
    assert (header.version, pixels.version, trailer.version) == (2, 2, 2)
    assert header.payload[19:] == registers.to_bytes(CORE) + bytes.fromhex("01 0a e8 03")
    assert pixels.payload[5:9] == bytes.fromhex("02 01 04 03")
    assert len(pixels.payload) == 5 + 3 * (4 + CORE.record_bytes)
    assert trailer.payload[2:] == bytes(18) + b"\1" + bytes(5)


@pytest.mark.parametrize(
    ("packet", "change", "said"),
    [
        (0, lambda data: data[:-1], "cannot hold"),
        (0, lambda data: data[:-2] + bytes([63, 0]), "does not fit a period of 63"),
        (0, lambda data: data[:-4] + b"\4" + data[-3:], "describe no options"),
        (1, lambda data: data[:5] + bytes.fromhex("e8 03") + data[7:], "at bin 1000 of 1000"),
        (2, lambda data: data[:-6], "a trailer cannot hold"),
    ],
)
def test_options_that_make_no_sense_are_losses(packet, change, said):
    packets = Deframer().feed(sent(CORE, GATED, [1, 2, 3]))
    packets[packet] = replace(packets[packet], payload=change(packets[packet].payload))
    found = Decoder().feed(b"".join(frame_packet(p.kind, p.payload, p.version) for p in packets))
    assert isinstance(found[0], Loss) and said in found[0].reason


@pytest.mark.parametrize(
    ("core", "registers", "starts", "said"),
    [
        (CORE.plain, GATED, [0, 0, 0], "gates = true"),
        (CORE.plain, replace(GATED, period=0, cycles=True), None, "cycle_bits = 24"),
        (CORE, GATED, None, "go together"),
        (CORE, replace(GATED, period=0), [0, 0, 0], "go together"),
        (CORE, GATED, [0, 0], "do not fit the 3 pixels"),
        (CORE, GATED, [0, 0, 1000], "from 0 to 999"),
        (CORE, GATED, [0, -1, 0], "from 0 to 999"),
        (CORE, GATED, [0, 0.5, 0], "whole bins"),
    ],
)
def test_a_frame_that_the_core_cannot_make_is_refused(core, registers, starts, said):
    with pytest.raises(InputError, match=said):
        GoldenCore(core).start(registers, starts)


def test_the_test_frames_set_and_clear_every_bit_of_a_start_and_the_period_at_each_port():
    core = Core(rows=8, cols=8, m=1, ports=4, gates=True)
    frames = option_frames(core)
    periods = np.array([frame.registers.period for frame in frames])
    starts = np.array([frame.starts for frame in frames]).reshape(len(frames), 4, 16)
    for values in (periods, *(starts[:, port].ravel() for port in range(4))):
        assert (np.bitwise_or.reduce(values), np.bitwise_and.reduce(values)) == (0xFFFF, 0)


def test_only_a_core_file_with_an_option_is_of_version_2(tmp_path):
    path = tmp_path / "core.toml"
    for core, version in ((CORE, 2), (CORE.plain, 1)):
        save_core_file(path, core)
        stored = tomllib.loads(path.read_text())
        assert (stored["format_version"], "gates" in stored) == (version, version == 2)
        assert load_core_file(path).applied_to(Core()) == core


def test_an_arrays_exposures_are_counted_once_for_all_until_the_count_is_full():
    core = Core(rows=1, cols=2, m=1, count_bits=2, array=True)
    model, registers = GoldenCore(core), Registers.of(core, (0, 100), [1], array=True)
    stream = model.start(registers)
    model.expose([[0, 7], [0, 7], [0, 25], [0, 7], [0, 200]], no_photon=7)
    stream += model.stop() + model.start(registers)
    model._exposures = 2**24 - 1
    short, long = Decoder().feed(stream + model.stop())
    assert (short.count.tolist(), short.cycles.tolist(), short.full.tolist()) == (
        [3, 1],
        [5, 5],
        [True, False],
    )
    assert short.sums.tolist() == [[381, 0], [0, 127]] and short.left_out["outside_window"] == 1
    assert long.full.all() and long.cycles.tolist() == [2**24 - 2] * 2
