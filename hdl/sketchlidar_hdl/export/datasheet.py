"""What an integrator reads of one configuration: its data sheet, and its C header."""

from dataclasses import dataclass

from sketchlidar import __version__
from sketchlidar.core.config import Core
from sketchlidar.core.features import error_bound
from sketchlidar.core.registers import Registers
from sketchlidar.measurement.harmonics import Harmonics
from sketchlidar.measurement.window import Window
from sketchlidar.wire import framing, packets
from sketchlidar.wire.records import lead_bytes, pixel_size
from sketchlidar_hdl.export import ports
from sketchlidar_hdl.export.lite import core_id, register_map
from sketchlidar_hdl.export.templates import render
from sketchlidar_hdl.export.timing import HELD_BACK, Timing

_CRC_BYTES = 4


@dataclass(frozen=True)
class Field:
    """A run of bytes in a packet, or of bits in a record."""

    first: int
    size: int
    content: str

    @property
    def span(self) -> str:
        return f"{self.first}" + f" to {self.first + self.size - 1}" * (self.size > 1)


def packet_fields(core: Core, kind: int, pixels: int = 0) -> list[Field]:
    """The bytes of a packet before COBS. One of the kind `PIXELS` holds `pixels` records.

    They are those of a frame that uses all of the core's options.
    """
    settings = f"The core's settings, always `{packets.describe_core(core).hex(' ')}`"
    registers = [(-(-p.bits // 8), f"`{p.name}`") for p in ports.register_ports(core.plain)]
    if core.has_options:
        registers += [
            (1, "1 in a gated frame, or else 0" + "; 2 more in an array's" * core.array),
            (1, f"{core.cycle_bits} in a frame that counts cycles, or else 0"),
            (lead_bytes(core)[0], "`cfg_period`, in a gated frame only"),
        ]
    pixel = "A lead and a record" if core.has_options else "A record"
    payloads = {
        packets.HEADER: [(packets.CORE_BYTES, settings), *registers],
        packets.PIXELS: [
            (packets.PIXEL_BYTES, "The number of its first pixel"),
            (pixels * pixel_size(core), f"{pixel} for each pixel"),
        ],
        packets.TRAILER: [(packets.TALLY_BYTES, f"`{reason}`") for reason in packets.reasons(core)],
    }
    return _in_a_row(
        (1, f"Format version, {packets.version(core)}"),
        (1, f"Kind, {kind}"),
        (packets.NUMBER_BYTES, "Frame number"),
        *payloads[kind],
        (_CRC_BYTES, "CRC-32 of the bytes before it"),
    )


def lead_fields(core: Core) -> list[Field]:
    """The bytes that the options put before each record."""
    contents = "The gate's start, in a gated frame only", "Laser cycles, where they are counted"
    return _in_a_row(*zip(lead_bytes(core), contents, strict=True))


def record_fields(core: Core) -> list[Field]:
    """The bits of one pixel, without the zeros that fill its last byte."""
    sums = [f"{part} {k}, signed" for k in range(core.m) for part in ("Cosine", "Sine")]
    return _in_a_row(
        (core.count_bits, "Count"),
        (core.exponent_bits, "Exponent"),
        *((core.mantissa_bits, name) for name in sums),
    )


def frame_bytes(core: Core) -> tuple[int, int]:
    """The fewest and the most bytes of a frame with all pixels and options. Only COBS varies."""
    whole, rest = divmod(core.pixels, per_packet := packets.pixels_per_packet(core))
    least = most = 0
    for times, kind, pixels in (
        (1, packets.HEADER, 0),
        (whole, packets.PIXELS, per_packet),
        (rest > 0, packets.PIXELS, rest),
        (1, packets.TRAILER, 0),
    ):
        size = sum(field.size for field in packet_fields(core, kind, pixels))
        framed = 1 + size + len(framing.DELIMITER)
        least += times * framed
        most += times * (framed + size // HELD_BACK)
    return least, most


def datasheet(
    core: Core,
    name: str,
    timing: Timing,
    harmonics: Harmonics,
    window: Window | None,
    interface: ports.Interface = ports.PLAIN,
) -> str:
    """With a `window`, it gives the registers' values for it and for `harmonics`."""
    registers = None if window is None else Registers.of(core, window, harmonics)
    per_packet = min(packets.pixels_per_packet(core), core.pixels)
    return render(
        "datasheet.md.jinja",
        name=name,
        version=__version__,
        core=core,
        timing=timing,
        window=window,
        harmonics=harmonics,
        values={} if registers is None else ports.register_values(core.plain, registers),
        ports=ports.all_ports(core, interface),
        interface=interface,
        words=register_map(core, interface),
        buffer_bytes=_buffer_bytes(core),
        registers=ports.register_ports(core.plain),
        pixel_offset=ports.pixel_offset(core),
        error_bound=error_bound(core),
        frame_bytes=(frame_bytes(core.plain)[0], frame_bytes(core)[1]),
        gate_bus=ports.GATE_BUS,
        lead=lead_fields(core),
        held_back=HELD_BACK,
        frame_numbers=packets.FRAME_NUMBERS,
        per_packet=per_packet,
        pixel_packets=-(-core.pixels // per_packet),
        header=packet_fields(core, packets.HEADER),
        pixels=packet_fields(core, packets.PIXELS, per_packet),
        trailer=packet_fields(core, packets.TRAILER),
        record=record_fields(core),
    )


def c_header(core: Core, name: str, interface: ports.Interface) -> str:
    return render(
        "header.h.jinja",
        name=name,
        version=__version__,
        core=core,
        words=register_map(core, interface),
        id=core_id(core, interface),
        most_bytes=_buffer_bytes(core),
    )


def _buffer_bytes(core: Core) -> int:
    """For a frame and the lone zero after a reset, in words of 64 bits."""
    return -(-(frame_bytes(core)[1] + len(framing.DELIMITER)) // 8) * 8


def _in_a_row(*parts: tuple[int, str]) -> list[Field]:
    fields: list[Field] = []
    first = 0
    for size, content in parts:
        fields += [Field(first, size, content)] * (size > 0)
        first += size
    return fields
