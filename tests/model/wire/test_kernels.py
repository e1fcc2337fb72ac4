"""The compiled path of the decoder, against the cobs library and zlib, a packet at a time."""

import numpy as np
import pytest

from sketchlidar.core.config import Core
from sketchlidar.core.registers import Registers
from sketchlidar.golden.model import GoldenCore
from sketchlidar.wire import decoder
from sketchlidar.wire.frame import Frame
from sketchlidar.wire.framing import frame_packet
from sketchlidar.wire.kernels import take_pixels
from sketchlidar.wire.records import pack_records, unpack_records


@pytest.mark.parametrize("zeros", [0, 0.003, 0.3, 1])
def test_records_of_any_size_come_through_any_run_of_bytes(zeros):
    rng = np.random.default_rng(0)
    for size in (*range(1, 20), *range(238, 260), *range(495, 515), 3974):
        sent = rng.integers(1, 256, (3, size), np.uint8) * (rng.random((3, size)) >= zeros)
        # A frame's number and a pixel's with no zero byte let a group run from the very start.
        first = 0x010101
        payloads = (b"\7\7" + (first + k).to_bytes(3, "little") + bytes(sent[k]) for k in range(3))
        stream = np.frombuffer(b"".join(frame_packet(2, each) for each in payloads), np.uint8)
        records = np.zeros((first + 3, size), np.uint8)
        assert take_pixels(stream, 0, 0x07070201, first, records, 0, 0) == (len(stream), first + 3)
        assert np.array_equal(records[first:], sent)
        assert take_pixels(stream[:-1], 0, 0x07070201, first, records, 0, 0)[1] == first + 2


def decoded(stream):
    reader = decoder.Decoder()
    found = reader.feed(stream) + reader.finish()
    return [
        repr([np.asarray(v).tolist() for v in vars(each).values()])
        if isinstance(each, Frame)
        else each
        for each in found
    ]


def test_damage_is_met_just_as_without_it(monkeypatch):
    core, rng = Core(rows=9, cols=10, m=3, count_bits=8, gates=True), np.random.default_rng(1)
    model, sound = GoldenCore(core), b""
    for _ in range(2):
        sound += model.start(
            Registers.of(core, (0, 300), [1, 2], gate=99), rng.integers(300, size=90)
        )
        model.add(rng.integers(90, size=900), rng.integers(300, size=900))
        sound += model.stop()
    streams = [sound]
    for at, length in rng.integers([len(sound), 900], size=(60, 2)):
        streams += [
            sound[:at] + bytes([rng.choice([0, 1, 255, sound[at] ^ 4])]) + sound[at + 1 :],
            sound[:at] + sound[at + length :],
            sound[: at + length] + sound[at:],
        ]
    fast = list(map(decoded, streams))
    monkeypatch.setattr(decoder, "take_pixels", lambda _, at, __, pixel, *___: (at, pixel))
    assert fast == list(map(decoded, streams))


@pytest.mark.parametrize("count_bits", range(37, 45))
def test_the_widest_sums_come_back_from_any_bit_of_a_byte(count_bits):
    core = Core(m=4, feature_bits=18, count_bits=count_bits)
    sums = np.random.default_rng(0).integers(
        -(2 ** (core.sum_bits - 1)), 2 ** (core.sum_bits - 1), (9, 8)
    )
    count, found = unpack_records(core, pack_records(core, np.full(9, core.full_count), sums))
    assert (count == core.full_count).all() and np.array_equal(found, sums.astype(float))
