"""A self-checking Verilog testbench for an exported core, with vectors from the golden model."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from itertools import zip_longest

import numpy as np

from sketchlidar import __version__
from sketchlidar.arrays import Ints
from sketchlidar.core.config import Core
from sketchlidar.golden.model import GoldenCore
from sketchlidar.golden.stimulus import (
    Stimulus,
    memory_frames,
    option_frames,
    phase_frames,
    sparse_exposure,
)
from sketchlidar.wire.framing import DELIMITER
from sketchlidar_hdl.export import ports
from sketchlidar_hdl.export.lite import register_map
from sketchlidar_hdl.export.templates import render


@dataclass(frozen=True)
class _Vectors:
    settings: list[int]
    beats: list[int]
    gates: list[int]
    hashes: list[int]
    most_clocks: int


def testbench(core: Core, name: str, interface: ports.Interface = ports.PLAIN) -> str:
    """The text of the module `name`_tb, in Verilog-2005 with `$fatal`."""
    return render(
        "testbench.v.jinja",
        name=name,
        version=__version__,
        core=core,
        interface=interface,
        ports=ports.all_ports(core, interface),
        words=register_map(core, interface),
        settings=ports.setting_ports(core),
        counters=ports.counter_ports(core, interface),
        registers=ports.register_ports(core),
        photons=_photon_inputs(core),
        buses=ports.photon_buses(core),
        gate=next((p for p in ports.all_ports(core) if p.name == f"{ports.GATE_BUS}_tdata"), None),
        gate_bus=ports.GATE_BUS,
        vectors=_vectors(core, interface),
    )


def _vectors(core: Core, interface: ports.Interface) -> _Vectors:
    golden, sent = GoldenCore(core), DELIMITER
    settings: list[int] = []
    beats: list[int] = []
    gates: list[int] = []
    for frame in [*phase_frames(core), *option_frames(core), *memory_frames(core)]:
        sent += golden.start(frame.registers, frame.starts)
        flags = _flags(core, frame)
        golden.add(frame.pixel, frame.stamp, 1 - (flags >> 1), laser=flags & 1)
        if frame.starts is not None:
            gates += (
                frame.starts | np.arange(len(frame.starts)) << ports.pixel_offset(core)
            ).tolist()
        sent += golden.stop()
        values = ports.register_values(core, frame.registers)
        settings.append(_joined(ports.register_ports(core), values))
        beats += _beats(core, frame)
        beats[-1] |= 1 << sum(port.bits for port in _photon_inputs(core))
    if core.array:
        registers = replace(frame.registers, array=True)
        sent += golden.start(registers)
        golden.expose(stamps := np.tile(sparse_exposure(core), (2, 1)), (1 << core.stamp_bits) - 1)
        sent += golden.stop()
        settings.append(_joined(ports.register_ports(core), ports.register_values(core, registers)))
        beats += _array_beats(core, stamps)
        beats[-1] |= 1 << sum(port.bits for port in _photon_inputs(core))
    hashes = [_fnv1a(packet + DELIMITER) for packet in sent.split(DELIMITER)[:-1]]
    patience = (core.slice_pixels + len(beats)) * core.slots + 64 * len(sent) + len(gates)
    patience += 16 * len(settings) * len(ports.setting_ports(core)) * interface.axi_lite
    return _Vectors(settings, beats, gates, hashes, 1000 + 2 * patience)


def _flags(core: Core, frame: Stimulus) -> Ints:
    """Each entry's tuser. Half bring a laser pulse, and where cycles count, a few no photon."""
    laser, empty = np.random.default_rng(0).integers([[2], [32]], size=(2, len(frame.pixel))) == 0
    return np.asarray((laser + 2 * empty * frame.registers.cycles) * (core.cycle_bits > 0))


def _photon_inputs(core: Core) -> list[ports.Port]:
    every = ports.all_ports(core)
    buses = ("s_axis", ports.ARRAY_BUS)
    return [port for port in every if port.name.startswith(buses) and port.direction == "input"]


def _beats(core: Core, frame: Stimulus) -> Iterator[int]:
    """A photon at every port on every beat, for as long as it has any."""
    words = np.c_[frame.stamp | frame.pixel << ports.pixel_offset(core), _flags(core, frame)]
    owner = frame.pixel // core.slice_pixels
    buses, inputs = ports.photon_buses(core), _photon_inputs(core)
    for beat in zip_longest(*(words[owner == port].tolist() for port in range(core.ports))):
        values: dict[str, int] = {}
        for bus, entry in zip(buses, beat, strict=True):
            word, flags = entry or (0, 0)
            values |= {f"{bus}_tdata": word, f"{bus}_tvalid": bool(entry), f"{bus}_tuser": flags}
        yield _joined(inputs, values)


def _array_beats(core: Core, stamps: Ints) -> Iterator[int]:
    for exposure in stamps:
        for number, lanes in enumerate(exposure.reshape(core.ports, -1).T.tolist()):
            word = sum(stamp << k * ports.pixel_offset(core) for k, stamp in enumerate(lanes))
            values = {"tdata": word, "tvalid": 1, "tuser": int(number == 0)}
            yield _joined(
                _photon_inputs(core), {f"{ports.ARRAY_BUS}_{k}": v for k, v in values.items()}
            )


def _joined(parts: Iterable[ports.Port], values: Mapping[str, int]) -> int:
    """As Verilog concatenates them, with the first on top. One with no value is zero."""
    return reduce(lambda word, port: word << port.bits | values.get(port.name, 0), parts, 0)


def _fnv1a(data: bytes) -> int:
    """Not CRC-32: a packet carries its own, so wrong ones could share the right one's."""
    return reduce(lambda hashed, byte: (hashed ^ byte) * 0x01000193 & 0xFFFFFFFF, data, 0x811C9DC5)
