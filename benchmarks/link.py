"""The host at Ethernet's rate: its decoder, and a whole capture from datagrams to depth."""

import itertools
import json
import multiprocessing
import resource
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from multiprocessing.connection import Connection as Pipe
from pathlib import Path

import numpy as np

import sketchlidar as sl
from benchmarks.harness import Figure, run_released
from sketchlidar.device.commands import Command
from sketchlidar.device.datagrams import HEADER, MOST_DATA, Datagram
from sketchlidar.device.pattern import Pattern
from sketchlidar.device.replies import Reply
from sketchlidar.sketches.sketch import joined
from sketchlidar.wire.framing import Deframer, Packet, frame_packet
from sketchlidar_boards.link import Archive, Connection, Plan, capture_frames
from sketchlidar_boards.presets import PRESETS

DEVICE = PRESETS["ecpix-5"].identity
RATE, BATCH = 1000, 100
UDP_SEGMENT = 103

DECODING = """
import sys, time
from sketchlidar.wire.decoder import Decoder
stream, best = open(sys.argv[1], "rb").read(), 1e9
for _ in range(4):
    decoder, began = Decoder(), time.process_time()
    frames = sum(len(decoder.feed(stream[at : at + 2**18])) for at in range(0, len(stream), 2**18))
    best = min(best, time.process_time() - began)
print(len(stream) / best, frames)
"""


def pattern_packets(plan: Plan) -> list[Packet]:
    model = sl.GoldenCore(DEVICE.core)
    stream = model.start(plan.registers)
    for pixel, stamp in Pattern(DEVICE.core).photons(0, plan.run.length):
        model.add(pixel, stamp)
    return Deframer().feed(stream + model.stop())


def frame(packets: list, number: int) -> bytes:
    """As the device sends it: its header, its report as it closes, and the rest."""
    header, *rest = (
        frame_packet(p.kind, number.to_bytes(2, "little") + p.payload[2:]) for p in packets
    )
    report = frame_packet(Reply.COUNTERS, (number + 1).to_bytes(2, "little") + bytes(12))
    return b"".join([header, report, *rest])


def stand_in(pipe: Pipe, plan: Plan) -> None:
    """A device on the loopback interface that keeps to `RATE`, whatever its host does."""
    packets = pattern_packets(plan)
    frames = [frame(packets, number) for number in range(plan.frames)]
    line = socket.socket(type=socket.SOCK_DGRAM)
    line.bind(("127.0.0.1", 0))
    # A board would cost the two cores nothing. Linux can at least cut one call into datagrams.
    if (together := 40 if sys.platform == "linux" else 1) > 1:
        line.setsockopt(socket.IPPROTO_UDP, UDP_SEGMENT, HEADER.size + MOST_DATA)
    pipe.send(line.getsockname()[1])
    serials, tag, done, sent, began = itertools.count(), 0, 0, 0, None

    def say(data: bytes) -> None:
        parts = (data[at : at + MOST_DATA] for at in range(0, len(data), MOST_DATA))
        datagrams = [Datagram.PACKETS.wrap(next(serials), part) for part in parts]
        for first in range(0, len(datagrams), together):
            line.send(b"".join(datagrams[first : first + together]))

    def receipt() -> None:
        say(frame_packet(Reply.RECEIPT, bytes([tag, done, done, 0, began is not None])))

    while True:
        try:
            datagram, host = line.recvfrom(2048, socket.MSG_DONTWAIT if began else 0)
            line.connect(host)
        except BlockingIOError:
            datagram = b""
        for command in Deframer().feed(datagram[HEADER.size :]):
            if command.kind == Command.RESET:
                tag, done = command.payload[0], 0
                say(frame_packet(Reply.IDENTITY, replace(DEVICE, tag=tag).to_bytes()))
                continue
            if command.kind == Command.POLL:
                tag = command.payload[0]
            elif command.payload[0] == done:
                done += 1
                began = time.monotonic() if command.kind == Command.START else began
            if command.kind == Command.COUNT:
                say(frame_packet(Reply.COUNTERS, sent.to_bytes(2, "little") + bytes(12)))
            receipt()
        if began:
            due = min(int((time.monotonic() - began) * RATE), len(frames))
            say(b"".join(frames[sent:due]))
            if (sent := due) == len(frames):
                pipe.send(time.monotonic() - began)
                began = None
                receipt()
            time.sleep(1 / RATE)


def capture(seconds: float) -> dict:
    """Store every frame and its depths. Run it in a process of its own, for its peak memory."""
    plan = Plan.scene(DEVICE, frames=round(seconds * RATE), duration=1 / RATE)
    (ours, theirs), pattern = multiprocessing.Pipe(), Pattern(DEVICE.core)
    device = multiprocessing.get_context("spawn").Process(
        target=stand_in, args=(theirs, plan), daemon=True
    )
    device.start()
    irf, errors = pattern.irf, []
    sl.reconstruct(next(sl.decode_sketches(frame(pattern_packets(plan), 0))), irf)  # Loads kernels.

    def store_depth(sketch: sl.Sketch) -> None:
        tof = sl.reconstruct(sketch, irf).tof[..., 0]
        depths.write(tof.astype(np.float32).tobytes())
        errors.append(np.abs(tof[-1] - pattern.tof).mean())

    with (
        tempfile.TemporaryDirectory() as folder,
        Path(folder, "tof.f32").open("wb") as depths,
        Connection(f"udp://127.0.0.1:{ours.recv()}") as connection,
    ):
        with Archive(folder) as archive:
            began, batch, backlog = time.monotonic(), [], 0
            for captured in capture_frames(connection, plan, self_test=False):
                archive.add(captured)
                batch.append(captured.sketch)
                backlog = max(backlog, connection.backlog)
                if len(batch) == BATCH:
                    store_depth(joined(batch))
                    batch = []
            took = time.monotonic() - began
        return {
            "frames": archive.frames,
            "seconds": took,
            "sending": ours.recv(),
            "troubled": sum(archive.troubled.values()),
            "lost": connection.datagrams.lost,
            "backlog": backlog,
            "error": float(np.max(errors)),
            "peak": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024,
            "cpu": time.process_time(),
        }


def measure() -> Iterator[Figure]:
    packets = pattern_packets(Plan.scene(DEVICE))
    with tempfile.NamedTemporaryFile() as file:
        file.write(b"".join(frame(packets, number) for number in range(200)))
        file.flush()
        arguments = ["-c", DECODING, file.name]
        ours, found = map(float, subprocess.check_output([sys.executable, *arguments]).split())
        released, expected = map(float, run_released(arguments).split())
    if found != expected:
        raise RuntimeError(f"the decoders found {found:g} and {expected:g} items")
    detail = f"{ours / 1e6:.0f} MB/s against {released / 1e6:.1f}, on 32x32 pixels at m = 10"
    yield Figure("decoder, over release 0.1.0's", ours / released, "x", detail, at_least=8)

    command = [sys.executable, "-m", "benchmarks.link"]
    short, long = (
        json.loads(subprocess.check_output([*command, seconds])) for seconds in ("3", "15")
    )
    if long["error"] > 2:
        raise RuntimeError(f"depths are {long['error']:.3g} stamps from the truth")
    yield Figure(
        f"capture at {RATE:,} frames/s, from datagrams to sketch.h5 and depth",
        long["sending"] / long["seconds"],
        "x the sender's rate",
        f"{long['frames']:,} frames sent in {long['sending']:.2f} s and stored in "
        f"{long['seconds']:.2f} s; at most {long['backlog']} reads behind",
        at_least=0.99,
    )
    detail = f"{long['lost']} datagrams were lost"
    yield Figure("frames lost or damaged", long["troubled"], "frames", detail, at_most=0)
    detail = f"{long['peak'] / 1e6:.0f} MB against {short['peak'] / 1e6:.0f}"
    yield Figure(
        "five times the frames", long["peak"] / short["peak"], "x the memory", detail, at_most=1.2
    )


if __name__ == "__main__":
    print(json.dumps(capture(float(sys.argv[1]))))
