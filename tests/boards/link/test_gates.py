"""A board's gates, and how a host and a board agree on the options."""

from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest
from amaranth import Module

from sketchlidar.core.registers import Registers
from sketchlidar.device.commands import Command, Run, Source, encode_command
from sketchlidar.device.pattern import Pattern
from sketchlidar.device.replies import Identity
from sketchlidar.errors import CheckError, InputError
from sketchlidar.golden.model import GoldenCore
from sketchlidar.wire.frame import Frame
from sketchlidar.wire.framing import Deframer
from sketchlidar_boards.capacity import fits
from sketchlidar_boards.link import Connection, Plan, capture_frames
from sketchlidar_boards.link import connection as connections
from sketchlidar_boards.link.checking import disagreement, option_advice
from sketchlidar_boards.link.replay import Player
from sketchlidar_boards.presets import PRESETS
from sketchlidar_cli.commands import build
from sketchlidar_cli.main import make_parser
from sketchlidar_cli.options.core import read_core_file
from sketchlidar_hdl.accumulation import slice as slices
from sketchlidar_hdl.accumulation.gate import Gate
from sketchlidar_hdl.device.top import Device
from sketchlidar_sim.virtual_board import board as boards
from tests.sim.virtual_board.rig import ALWAYS, CLOCK_HZ, CORE, WITH_OPTIONS, Spoil, dropped

pytestmark = pytest.mark.thorough

GATED = Registers.of(WITH_OPTIONS, (0, 1024), [1, 2, 3], gate=300)
STARTS = np.random.default_rng(0).integers(1024, size=CORE.pixels)


@contextmanager
def connected(core=WITH_OPTIONS):
    with boards.VirtualBoard(core, clock_hz=CLOCK_HZ) as board, Connection(board.port) as link:
        yield board, link


def frames_of(connection, registers, run, starts=None):
    connection.start(registers, run, starts)
    connection.finish()
    frames = [item for item in connection.arrivals if isinstance(item, Frame)]
    connection.arrivals.clear()
    return frames


def test_starts_hold_for_every_frame_of_a_run_in_both_banks():
    with connected() as (_, connection):
        for turn, starts in enumerate([STARTS, STARTS[::-1]]):
            frames = frames_of(connection, GATED, Run(Source.SCENE, 500, frames=3), starts)
            assert [frame.starts.tolist() for frame in frames] == [starts.tolist()] * 3
            for number, frame in enumerate(frames, 3 * turn):
                assert disagreement(frame, Pattern(CORE).photons(500 * number, 500)) is None
                assert frame.count.sum() + frame.left_out["outside_gate"] == 3 * 500


def test_starts_follow_a_replay_that_was_cut_within_a_group():
    with connected() as (_, connection):
        connection.start(GATED, Run(Source.REPLAY), STARTS[::-1])
        connection.send(Command.PHOTONS, bytes([1, 5, 7]))
        frames = frames_of(connection, GATED, Run(Source.SCENE), STARTS)
    frames[-1].check_starts(STARTS)


def test_a_gated_frame_is_mended_after_a_damaged_readout():
    photons = list(Pattern(CORE).photons(0, 300))
    with connected() as (board, connection):
        board.to_host = Spoil(2, dropped, [1])
        player = Player(connection)
        frame = player.whole_frame(replace(GATED, cycles=True), lambda: photons, STARTS)
    assert (player.repeats, frame.starts.tolist()) == (1, STARTS.tolist())
    assert disagreement(frame, photons) is None


def test_starts_that_never_reached_the_board_are_noticed():
    def emptied(encoded):
        (packet,) = Deframer().feed(encoded)
        return encode_command(Command.GATES, packet.payload[0])

    with connected() as (board, connection):
        board.to_device = Spoil(Command.GATES, emptied, ALWAYS)
        (frame,) = frames_of(connection, GATED, Run(Source.SCENE), STARTS)
    with pytest.raises(CheckError, match=f"pixel 0 began at bin 0, and not at the {STARTS[0]}"):
        frame.check_starts(STARTS)


def test_a_host_that_does_not_ask_meets_a_board_with_no_options(monkeypatch):
    with connected() as (_, connection):
        frames_of(connection, replace(GATED, cycles=True), Run(Source.SCENE), STARTS)
        monkeypatch.setattr(connections, "ASK_FOR_OPTIONS", b"")
        connection.reset()
        sent = connection.record()
        frames_of(connection, plain := Registers.of(CORE, (0, 1024), [1]), Run(Source.SCENE, 99))
    assert connection.core == CORE
    model = GoldenCore(CORE)
    expected = model.start(plain)
    for pixel, stamp in Pattern(CORE).photons(0, 99):
        model.add(pixel, stamp)
    packets = Deframer().feed(b"".join(sent))
    assert [p for p in packets if p.kind < 0x10] == Deframer().feed(expected + model.stop())


def test_a_board_with_no_gates_says_how_to_build_one(connection):
    assert connection.core == CORE
    with pytest.raises(InputError, match=r"without gates; .*`sketchlidar build PRESET --gates"):
        connection.start(GATED, Run(Source.SCENE), STARTS)


@pytest.mark.parametrize("option", ["gates", "cycle_bits", "array"])
@pytest.mark.parametrize("preset", PRESETS.values(), ids=PRESETS)
def test_the_build_that_is_advised_has_the_option_and_fits(preset, option):
    advice = option_advice(Identity(0, preset.core.plain, preset.clock_hz, preset.baud), option)
    for command in advice.split("`")[1::2]:
        read_core_file(args := make_parser().parse_args(command.split()[1:]))
        built = build._preset(args)
        assert getattr(built.core, option) and fits(built, built.core)
        rows = preset.core.rows // (
            2 if preset.name == "ecpix-5-array" and option != "array" else 1
        )
        assert built.core.plain == replace(preset.core.plain, rows=rows)  # That one fills its RAM.


class UnwrappedGate(Gate):
    """It takes the period for zero."""

    def elaborate(self, platform):
        m, inner = Module(), Gate(self._core)
        m.submodules.inner = inner
        for (path, member, outer), (_, _, inside) in zip(
            self.signature.flatten(self), inner.signature.flatten(inner), strict=True
        ):
            if path != ("period",):
                m.d.comb += inside.eq(outer) if member.flow.name == "In" else outer.eq(inside)
        return m


class UnwrappedDevice(Device):
    """A name and a file of its own keep it apart from the sound device in the cache."""


class TirelessDevice(Device):
    """So too."""


def tireless(self, m, counts, photon, pulse):
    """It counts cycles on after the pixel has filled."""
    bits, (old,), (new,) = self._core.count_bits, counts.old, counts.new
    full = old[:bits].all()
    m.d.comb += [new[:bits].eq(old[:bits] + (photon & ~full)), new[bits:].eq(old[bits:] + pulse)]
    m.d.comb += [self.drain.cycles[b].eq(row[0][bits:]) for b, row in enumerate(counts.drained)]
    return full


@pytest.mark.parametrize(
    ("device", "plant", "frame"),
    [
        (UnwrappedDevice, (slices, "Gate", UnwrappedGate), 3),
        pytest.param(
            TirelessDevice,
            (slices.Slice, "_count_with_cycles", tireless),
            6,
            marks=pytest.mark.slow,
        ),
    ],
    ids=["gates", "cycles"],
)
def test_the_self_test_finds_a_fault_in_an_option(monkeypatch, device, plant, frame):
    monkeypatch.setattr(boards, "Device", device)
    monkeypatch.setattr(*plant)
    with connected() as (_, connection):
        (captured,) = capture_frames(connection, Plan.scene(connection.identity, duration=1e-5))
    assert f"in test frame {frame}" in captured.fault
