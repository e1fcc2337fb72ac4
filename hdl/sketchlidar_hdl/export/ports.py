"""The exported core's ports: one list for the gateware, the data sheet and the benches."""

from dataclasses import dataclass
from typing import Literal

from sketchlidar.core.config import Core
from sketchlidar.core.registers import Registers, option_widths, register_widths
from sketchlidar.errors import InputError

GATE_BUS, ARRAY_BUS, LITE_BUS = "gate_axis", "array_axis", "s_axil"

WORD_BITS = 32
ADDRESS_BITS = 12

_OPTIONS = {
    "period": "In a gated frame, stamps in the window; cfg_length is then those in a gate",
    "gated": "The frame uses the gates",
    "cycles": "The frame counts laser cycles",
    "array": "The frame takes the array's exposures, and no photons",
}


@dataclass(frozen=True)
class Port:
    name: str
    direction: Literal["input", "output"]
    bits: int
    meaning: str


@dataclass(frozen=True, kw_only=True)
class Interface:
    """How an exported core meets the design around it. None of it changes the core's packets."""

    axi_lite: bool = False
    """AXI4-Lite registers in place of the cfg inputs, with a C header."""
    output_bits: int = 8
    """With 32 or 64, the output has tkeep, and one tlast for each frame."""
    drop: bool = False
    """The inputs have no tready. What the core cannot take is dropped, and counted."""

    def __post_init__(self) -> None:
        if self.output_bits not in (8, 32, 64):
            raise InputError(f"`output_bits` is 8, 32 or 64, not {self.output_bits}")

    def check(self, core: Core) -> None:
        if self.drop and core.array and core.slots > 1:
            raise InputError(
                f"an array's beats cannot be dropped one by one, and this core takes one in "
                f"{core.slots} clocks; give it lanes = {core.m}, or leave `drop` out"
            )


PLAIN = Interface()


def photon_buses(core: Core) -> list[str]:
    """What the signals of each photon port begin with."""
    return ["s_axis"] if core.ports == 1 else [f"s_axis_{port}" for port in range(core.ports)]


def pixel_offset(core: Core) -> int:
    """The bit of a photon's tdata at which its pixel begins. Its stamp begins at bit 0."""
    return _whole_bytes(core.stamp_bits)


def register_ports(core: Core) -> list[Port]:
    """The fields of `Registers`, in their order."""
    meanings = {
        "cfg_start": "The window's first stamp",
        "cfg_length": "Stamps in the window",
        "cfg_pixels": "Pixels in use",
        **{f"cfg_step_{k}": f"Phase from stamp to stamp, for sum {k}" for k in range(core.m)},
    }
    options = option_widths(core)
    meanings |= {f"cfg_{name}": _OPTIONS[name] for name in options}
    pairs = zip(meanings.items(), [*register_widths(core), *options.values()], strict=True)
    return [Port(name, "input", bits, meaning) for (name, meaning), bits in pairs]


def register_values(core: Core, registers: Registers) -> dict[str, int]:
    """What to drive each of `register_ports` with."""
    values = [registers.start, registers.length, registers.pixels, *registers.steps]
    values += [int(getattr(registers, name)) for name in option_widths(core)]
    return {port.name: value for port, value in zip(register_ports(core), values, strict=True)}


def setting_ports(core: Core) -> list[Port]:
    """Every cfg input. Only `register_ports` are latched."""
    meaning = "The stamp that stands for no photon; it must hold still during a frame"
    return (
        register_ports(core)
        + [Port("cfg_no_photon", "input", core.stamp_bits, meaning)] * core.array
    )


def counter_ports(core: Core, interface: Interface) -> list[Port]:
    """Each counts from reset, and wraps."""
    meanings = {}
    if interface.drop:
        meanings["dropped_core_busy"] = "Transfers that came while the one before still waited"
        meanings["dropped_dead_time"] = "Transfers that found no frame open"
    if core.array:
        meanings["missed_exposures"] = "Exposures that began while no frame was open to them"
    return [Port(name, "output", WORD_BITS, meaning) for name, meaning in meanings.items()]


def all_ports(core: Core, interface: Interface = PLAIN) -> list[Port]:
    return [
        Port("aclk", "input", 1, "The one clock; everything happens on its rising edge"),
        Port("aresetn", "input", 1, "Synchronous reset, active low; one clock is enough"),
        *_input_ports(core, interface),
        *_output_ports(interface.output_bits),
        Port("start_valid", "input", 1, "Open a frame; hold until start_ready"),
        Port("start_ready", "output", 1, "With start_valid, latches every cfg input"),
        Port("stop_valid", "input", 1, "Close the frame, if one is open; hold until stop_ready"),
        Port(
            "stop_ready", "output", 1, "High in each issue slot" + " between exposures" * core.array
        ),
        *(_lite_ports() if interface.axi_lite else setting_ports(core)),
        Port("exposing", "output", 1, "A frame is open"),
        Port("idle", "output", 1, "No frame is open, and every byte has been sent"),
        Port("left_out", "output", 1, "Pulses for a photon that is in no sum"),
        *counter_ports(core, interface),
    ]


def _input_ports(core: Core, interface: Interface) -> list[Port]:
    ports, stalls = [], not interface.drop
    photon_bits = pixel_offset(core) + _whole_bytes(core.pixel_bits)
    for index, bus in enumerate(photon_buses(core)):
        owned = range(core.pixels)[index * core.slice_pixels :][: core.slice_pixels]
        photon = f"A photon, for a pixel from {owned[0]} to {owned[-1]}"
        ports += [
            Port(f"{bus}_tdata", "input", photon_bits, photon),
            Port(f"{bus}_tvalid", "input", 1, "A photon is offered"),
            *[Port(f"{bus}_tready", "output", 1, "High in each issue slot while a frame is open")]
            * stalls,
        ]
        if core.cycle_bits:
            flags = "Bit 0: a laser cycle of this pixel begins first. Bit 1: there is no photon"
            ports.append(Port(f"{bus}_tuser", "input", 2, flags))
    if core.array:
        ports += [
            Port(
                f"{ARRAY_BUS}_tdata",
                "input",
                core.ports * pixel_offset(core),
                "A stamp on each lane",
            ),
            Port(f"{ARRAY_BUS}_tvalid", "input", 1, "A beat is offered"),
            *[Port(f"{ARRAY_BUS}_tready", "output", 1, "High in each issue slot")] * stalls,
            Port(f"{ARRAY_BUS}_tuser", "input", 1, "This beat is its exposure's first"),
        ]
    if core.gates:
        ports += [
            Port(f"{GATE_BUS}_tdata", "input", photon_bits, "A pixel and the start of its gate"),
            Port(f"{GATE_BUS}_tvalid", "input", 1, "A gate is offered"),
            Port(f"{GATE_BUS}_tready", "output", 1, "High in each clock while a bank is free"),
        ]
    return ports


def _output_ports(bits: int) -> list[Port]:
    if bits == 8:
        unit = "byte"
        ports = [
            Port("m_axis_tdata", "output", 8, "A byte of a packet"),
            Port("m_axis_tlast", "output", 1, "This byte is the zero that ends its packet"),
        ]
    else:
        unit = "word"
        ports = [
            Port("m_axis_tdata", "output", bits, "Bytes of packets, the earliest lowest"),
            Port("m_axis_tkeep", "output", bits // 8, "All ones, except in a frame's last word"),
            Port("m_axis_tlast", "output", 1, "This word ends its frame"),
        ]
    return [
        *ports,
        Port("m_axis_tvalid", "output", 1, f"A {unit} is offered"),
        Port("m_axis_tready", "input", 1, f"The {unit} is taken; photons never wait for this"),
    ]


def _lite_ports() -> list[Port]:
    response = "OKAY, or SLVERR if it had no effect"
    channels: dict[str, tuple[str, dict[str, tuple[int, str]]]] = {
        "aw": ("a write's address", {"addr": (ADDRESS_BITS, "In bytes")}),
        "w": (
            "a write's data",
            {"data": (WORD_BITS, "A register's value"), "strb": (4, "The bytes to write")},
        ),
        "b": ("a write's response", {"resp": (2, response)}),
        "ar": ("a read's address", {"addr": (ADDRESS_BITS, "In bytes")}),
        "r": ("a read's data", {"data": (WORD_BITS, "A register's value"), "resp": (2, response)}),
    }
    ports = []
    for channel, (what, fields) in channels.items():
        bus, answers = f"{LITE_BUS}_{channel}", channel in ("b", "r")
        signals = fields | {"valid": (1, f"Offers {what}"), "ready": (1, f"Takes {what}")}
        for name, (bits, meaning) in signals.items():
            ports.append(
                Port(
                    bus + name, "input" if answers == (name == "ready") else "output", bits, meaning
                )
            )
    return ports


def _whole_bytes(bits: int) -> int:
    return -(-bits // 8) * 8
