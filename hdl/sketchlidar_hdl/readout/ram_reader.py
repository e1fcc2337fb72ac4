"""Walking the RAM pixel by pixel, turning each into the fields of a record, and clearing it."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from sketchlidar.core.config import EXPOSURE_BITS, Core
from sketchlidar.wire.records import lead_bytes
from sketchlidar_hdl.accumulation.accumulator_ram import AccumulatorRam
from sketchlidar_hdl.accumulation.slice import drain_signature
from sketchlidar_hdl.layouts import options_layout
from sketchlidar_hdl.pipeline import delayed, octets, pick
from sketchlidar_hdl.readout.gearbox import field_layout


class RamReader(wiring.Component):
    """For each `request`, the next pixel of `bank`; after one whose payload is 1, pixel 0 again.

    Nothing between the RAM and `o` ever stalls. A cursor picks one sum, and after each move the
    reader waits until that sum has come through. In block floating point a pixel is walked twice,
    first for its shared exponent. `owning` gives it the bank, from well before the first request.
    The lead of the `options` in use goes before each record, a byte to a field.

    A reset does not clear RAM, so the reader first does, and then raises `ram_cleared`.
    """

    def __init__(self, core: Core) -> None:
        self._core = core
        self._head_bits = core.count_bits + core.exponent_bits
        padding = 8 * core.record_bytes - self._head_bits - 2 * core.m * core.mantissa_bits
        self._last_bits = core.mantissa_bits + padding
        self.field_bits = max(self._head_bits, self._last_bits, 8 * core.has_options)

        self._port = Signal(range(core.ports))
        self._pixel = Signal(range(core.slice_pixels))
        self._slot = Signal(range(core.slots))
        self._word = Signal(range(2 * core.lane_count))
        self._lead = Signal(range(sum(lead_bytes(core))))
        # Clocks from a move of the cursor to `o`, within a row and to another row.
        self._word_wait = 1 + (core.exponent_bits > 0)
        self._row_wait = (
            1 + AccumulatorRam.latency + (core.banks > 1) + (core.ports > 1) + self._word_wait
        )
        self._waiting = Signal(self._row_wait)
        super().__init__(
            {
                "bank": In(range(core.banks)),
                "owning": In(1),
                "request": In(stream.Signature(1)),
                "ram_cleared": Out(1),
                "drains": Out(drain_signature(core)).array(core.ports),
                "o": Out(stream.Signature(field_layout(self.field_bits))),
                **({"options": In(options_layout(core))} if core.has_options else {}),
                **({"exposures": In(EXPOSURE_BITS)} if core.shares_cycles else {}),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        core, field = self._core, self.o.payload
        count, total = self._fetch(m)
        if core.has_options:
            lead_byte, wanted = self._fetch_lead(m)
        magnitudes = Signal(core.sum_bits - 1)
        exponent, mantissa = self._normalise(m, total, magnitudes)

        final = Signal()
        clearing = Signal()
        settled = ~self._waiting[0]
        m.d.sync += self._waiting.eq(self._waiting[1:])
        last_slot = self._slot == core.slots - 1
        # A move is always followed by a wait, which gives these a clock to follow the cursor.
        last_word = last_slot & (self._word == (2 * core.m - 1) % (2 * core.lane_count))
        pixel_ends = delayed(m, last_word, name="pixel_ends")
        row_ends = delayed(m, last_word | (self._word == 2 * core.lane_count - 1), name="row_ends")
        slice_ends = delayed(m, self._pixel == core.slice_pixels - 1, name="slice_ends")

        m.d.comb += [field.value.eq(Cat(count, exponent)), field.bits.eq(self._head_bits)]

        def begin_record() -> None:
            m.next = "head"
            if core.has_options:
                with m.If(Value.cast(self.options).any()):
                    m.next = "lead"

        with m.FSM():
            with m.State("initialise"):
                m.d.comb += clearing.eq(1)
                m.d.sync += self._slot.eq(Mux(last_slot, 0, self._slot + 1))
                with m.If(last_slot):
                    m.d.sync += self._pixel.eq(self._pixel + 1)
                    with m.If(self._pixel == core.slice_pixels - 1):
                        m.d.sync += [self._pixel.eq(0), self.ram_cleared.eq(1)]
                        m.next = "idle"
            with m.State("idle"):
                m.d.comb += self.request.ready.eq(1)
                m.d.sync += [final.eq(self.request.payload), magnitudes.eq(0)]
                with m.If(self.request.valid):
                    if core.exponent_bits:
                        m.next = "measure"
                    else:
                        begin_record()
            if core.exponent_bits:
                with m.State("measure"), m.If(settled):
                    m.d.sync += magnitudes.eq(magnitudes | Mux(total[-1], ~total, total))
                    self._next_word(m, row_ends, pixel_ends)
                    with m.If(pixel_ends):
                        begin_record()
            if core.has_options:
                with m.State("lead"):
                    m.d.comb += [self.o.valid.eq(settled & wanted), field.value.eq(lead_byte)]
                    m.d.comb += field.bits.eq(8)
                    with m.If(settled & self.o.ready):
                        m.d.sync += [self._lead.eq(self._lead + 1), self._waiting.eq(1)]
                        with m.If(self._lead == sum(lead_bytes(core)) - 1):
                            m.d.sync += self._lead.eq(0)
                            m.next = "head"
            with m.State("head"):
                m.d.comb += self.o.valid.eq(settled)
                with m.If(settled & self.o.ready):
                    m.next = "sums"
            with m.State("sums"):
                m.d.comb += self.o.valid.eq(settled)
                m.d.comb += [
                    field.value.eq(mantissa),
                    field.bits.eq(Mux(pixel_ends, self._last_bits, core.mantissa_bits)),
                    field.last.eq(pixel_ends),
                ]
                with m.If(settled & self.o.ready):
                    m.d.comb += clearing.eq(row_ends)
                    self._next_word(m, row_ends, pixel_ends)
                    with m.If(pixel_ends):
                        self._next_pixel(m, final, slice_ends)
                        m.next = "idle"

        self._drive_drains(m, clearing)
        return m

    def _next_word(self, m: Module, row_ends: Value, pixel_ends: Value) -> None:
        with m.If(row_ends):
            m.d.sync += [
                self._word.eq(0),
                self._slot.eq(Mux(pixel_ends, 0, self._slot + 1)),
                self._waiting.eq((1 << self._row_wait) - 1),
            ]
        with m.Else():
            m.d.sync += [
                self._word.eq(self._word + 1),
                self._waiting.eq((1 << self._word_wait) - 1),
            ]

    def _next_pixel(self, m: Module, final: Value, slice_ends: Value) -> None:
        with m.If(final | slice_ends):
            m.d.sync += [self._pixel.eq(0), self._port.eq(Mux(final, 0, self._port + 1))]
        with m.Else():
            m.d.sync += self._pixel.eq(self._pixel + 1)

    def _drive_drains(self, m: Module, clearing: Value) -> None:
        """All a clock behind the cursor, so that `clear` meets the row that the cursor has left."""
        initialising = ~self.ram_cleared
        banks = Cat(
            initialising | (self.owning & (self.bank == b)) for b in range(self._core.banks)
        )
        for port, drain in enumerate(self.drains):
            m.d.sync += [
                drain.banks.eq(banks),
                drain.pixel.eq(self._pixel),
                drain.slot.eq(self._slot),
                drain.clear.eq(clearing & (initialising | (self._port == port))),
            ]

    def _fetch(self, m: Module) -> tuple[Value, Value]:
        """The count and the sum under the cursor."""
        count = self._under_cursor(m, [list(drain.count) for drain in self.drains], "count")
        words = []
        for lane in range(self._core.lane_count):
            rows = [[row[lane] for row in drain.row] for drain in self.drains]
            pair = self._under_cursor(m, rows, f"lane{lane}")
            words += [pair[: self._core.sum_bits], pair[self._core.sum_bits :]]
        return count, _choose(m, words, self._word, "total")

    def _fetch_lead(self, m: Module) -> tuple[Value, Value]:
        """The lead's byte under the cursor, and whether the frame uses its option."""
        flags = {"start": self.options.gated, "cycles": self.options.cycles}
        lead, wanted = [], []
        for (name, flag), size in zip(flags.items(), lead_bytes(self._core), strict=True):
            if name == "cycles" and self._core.shares_cycles:
                lead += octets(self.exposures, size)
                wanted += [self.options.array] * size
            elif size:
                by_port = [list(getattr(drain, name)) for drain in self.drains]
                lead += octets(self._under_cursor(m, by_port, name), size)
                wanted += [flag] * size
        return _choose(m, lead, self._lead, "lead_byte"), pick(wanted, self._lead)

    def _under_cursor(self, m: Module, by_port: list[list[Any]], name: str) -> Any:
        each = [_choose(m, banks, self.bank, f"{name}_port{p}") for p, banks in enumerate(by_port)]
        return _choose(m, each, self._port, name)

    def _normalise(self, m: Module, total: Value, magnitudes: Value) -> tuple[Value, Value]:
        """The exponent of sums whose magnitudes OR to `magnitudes`, and `total`'s mantissa."""
        core = self._core
        exponent = Signal(core.exponent_bits)
        if not core.exponent_bits:
            return exponent, total
        m.d.sync += exponent.eq(0)
        for shift, needed in enumerate(magnitudes[core.mantissa_bits - 1 :], 1):
            with m.If(needed):
                m.d.sync += exponent.eq(shift)
        return exponent, delayed(m, (total >> exponent)[: core.mantissa_bits], name="mantissa")


def _choose(m: Module, options: list[Any], index: Value, name: str) -> Any:
    return delayed(m, pick(options, index), len(options) > 1, name=name)
