"""A damaged file of ours gives a result or a refusal, and with a checksum never other numbers."""

import json
import random
import re
import struct
from pathlib import Path

import numpy as np
import pytest

import sketchlidar as sl
from sketchlidar.wire.framing import Deframer, Packet, frame_packet
from tests.cli.properties.capped import run_capped

pytestmark = pytest.mark.thorough

RELEASED = Path(__file__).parents[2] / "model" / "io" / "released" / "1"
FIT = "reconstruct {} --irf gaussian:4 -o out"
READERS = {
    "sketch.h5": ["info {}", FIT, "run {} -o out", "sketch SCENE -o {}"],
    "capture/sketch.h5": ["info {}", FIT],
    "result.h5": ["info {}"],
    "core.toml": ["info {}", "sketch SCENE --engine fixed --core {} -o out.h5"],
    "capture/packets.bin": ["info {}", FIT, "sketch {} -o out.h5"],
}
ODD_VALUES = [0, -1, 2**31, 2**64, 1e300, 0.5, "a", [], [[1]], [2**40, 2**40], True]


def flip(data, rng):
    at = rng.randrange(len(data))
    return data[:at] + bytes([data[at] ^ 1 << rng.randrange(8)]) + data[at + 1 :]


def splice(data, rng):
    """Cut a stretch out, or put zeros, noise or a copy of another in its place."""
    at, other = rng.randrange(len(data)), rng.randrange(len(data))
    length = rng.choice([1, 8, 100, len(data) - at])
    filling = rng.choice([b"", bytes(length), rng.randbytes(length), data[other : other + length]])
    return data[:at] + filling + data[at + length :]


def change_a_setting(data, rng):
    found = rng.choice(list(re.finditer(rb"(?<= = )[^\[\n]+|(?<=    )\d+", data)))
    return data[: found.start()] + json.dumps(rng.choice(ODD_VALUES)).encode() + data[found.end() :]


def shuffle_packets(data, rng):
    packets = re.findall(rb"[^\0]*\0+|[^\0]+", data)
    return b"".join(rng.choice(packets) if rng.random() < 0.2 else each for each in packets)


def change_a_packet(data, rng):
    """Under a sound CRC, as a faulty device or host would send it."""
    packets = [item for item in Deframer().feed(data) if isinstance(item, Packet)]
    changed = rng.choice([packet for packet in packets if packet.payload])
    head, rest = changed.payload[:24], changed.payload[24:]
    payload = flip(head, rng) + rest
    if changed.payload.startswith(b'{"') and changed.payload.endswith(b"}"):
        entries = json.loads(changed.payload)
        payload = json.dumps(entries | {rng.choice(list(entries)): rng.choice(ODD_VALUES)}).encode()
    return b"".join(frame_packet(p.kind, payload if p is changed else p.payload) for p in packets)


HARMS = {
    "h5": [flip, splice],
    "toml": [flip, splice, change_a_setting, change_a_setting],
    "bin": [flip, splice, shuffle_packets, change_a_packet, change_a_packet],
}


def check(files, folder, rng, *, each, **options):
    lines = []
    for name, readers in READERS.items():
        sound, suffix = (files / name).read_bytes(), name.partition(".")[2]
        for _ in range(each):
            path = folder / str(len(lines)) / f"damaged.{suffix}"
            path.parent.mkdir()
            path.write_bytes(rng.choice(HARMS[suffix])(sound, rng))
            named = {"{}": path, "SCENE": files / "scene.npz"}
            lines.append([named.get(word, word) for word in rng.choice(readers).split()])
    outcomes = run_capped(lines, **options)
    faults = [o for o in outcomes if o.capped or o.status not in (0, 2)]
    assert not faults, "\n".join(map(str, faults))
    assert {0, 2} == {outcome.status for outcome in outcomes}


def test_damaged_files(files, tmp_path):
    check(files, tmp_path, random.Random(0), each=25)


@pytest.mark.slow
def test_many_damaged_files(files, tmp_path):
    check(files, tmp_path, random.Random(1), each=400, drawing=True)


def test_wrong_sizes_in_the_text_of_a_file_with_no_checksum(tmp_path):
    sound = (RELEASED / "sketch.h5").read_bytes()
    heap = sound.index(b"GCOL")
    first_object = heap + 16
    (length,) = struct.unpack_from("<Q", sound, first_object + 8)
    assert sound[first_object + 16 :][:length] == b"sketch"
    spoilt = [sound.replace(b"count_bits", b"count_bitr")]
    for at in (heap + 8, heap + 9, first_object + 9):
        spoilt += [
            sound[:at] + bytes([sound[at] ^ 1 << bit]) + sound[at + 1 :] for bit in (3, 4, 5)
        ]
    for number, data in enumerate(spoilt):
        (tmp_path / f"{number}.h5").write_bytes(data)
    outcomes = run_capped(["info", path] for path in tmp_path.iterdir())
    assert [o for o in outcomes if o.status != 2 or "damaged" not in o.err] == []


@pytest.mark.parametrize("name", ["sketch.h5", "capture/sketch.h5"])
def test_a_damaged_sketch_gives_no_other_numbers(files, tmp_path, name):
    sound, rng, refused = sl.load_sketch(files / name), random.Random(0), 0
    for _ in range(100):
        (tmp_path / "a.h5").write_bytes(splice((files / name).read_bytes(), rng))
        try:
            found = sl.load_sketch(tmp_path / "a.h5")
        except sl.InputError:
            refused += 1
        else:
            np.testing.assert_equal(vars(found), vars(sound))
    assert refused > 50
