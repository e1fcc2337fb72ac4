"""An export with AXI4-Lite, a wide output and inputs that drop, under cocotbext-axi."""

import logging
import random

import cocotb
import numpy as np
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, FallingEdge
from cocotbext.axi import AxiLiteBus, AxiLiteMaster, AxiResp, AxiStreamBus, AxiStreamSink

from sketchlidar.core.config import Core
from sketchlidar.core.registers import Registers
from sketchlidar.golden.model import GoldenCore
from sketchlidar.io.packet_stream import decode_sketches
from sketchlidar_sim.benches.runner import bench_parameters
from tests.hdl.export.axi_bench import PATIENCE, now_and_then

WINDOW = (20, 173)


class Driver:
    """It knows the registers only from the C header."""

    def __init__(self, dut):
        given = bench_parameters()
        self.dut, self.core, self.header = dut, Core(**given["core"]), given["header"]
        logging.getLogger(f"cocotb.{dut._name}").setLevel(logging.ERROR)
        clocking = {"clock": dut.aclk, "reset": dut.aresetn, "reset_active_level": False}
        self.bus = AxiLiteMaster(AxiLiteBus.from_prefix(dut, "s_axil"), **clocking)
        self.sink = AxiStreamSink(AxiStreamBus.from_prefix(dut, "m_axis"), **clocking)
        write, read = self.bus.write_if, self.bus.read_if
        channels = (
            write.aw_channel,
            write.w_channel,
            write.b_channel,
            read.ar_channel,
            read.r_channel,
        )
        for seed, channel in enumerate((*channels, self.sink)):
            channel.set_pause_generator(now_and_then(0.5, seed))
        self.golden, self.rng = GoldenCore(self.core), random.Random(0)

    @classmethod
    async def up(cls, dut):
        dut.aresetn.value = dut.start_valid.value = dut.stop_valid.value = 0
        dut.s_axis_0_tvalid.value = dut.s_axis_1_tvalid.value = 0
        Clock(dut.aclk, 10, "ns").start(start_high=False)
        driver = cls(dut)
        await ClockCycles(dut.aclk, 2)
        dut.aresetn.value = 1
        return driver

    async def write(self, name, value):
        return (await self.bus.write(self.header[name], value.to_bytes(4, "little"))).resp

    async def read(self, name):
        return await self.bus.read_dword(self.header[name])

    async def start(self, *, array=False):
        registers = Registers.of(self.core, WINDOW, range(1, self.core.m + 1), array=array)
        values = {"START": registers.start, "LENGTH": registers.length, "PIXELS": registers.pixels}
        for k, step in enumerate(registers.steps):
            values |= {f"STEP_{k}": step % 2**32, f"STEP_{k}_HIGH": step >> 32}
        for name, value in (values | ({"ARRAY": 1, "NO_PHOTON": 3} if array else {})).items():
            assert await self.write(f"CFG_{name}", value) == AxiResp.OKAY
        await self.command("START")
        return self.golden.start(registers)

    async def command(self, name):
        await self.write("CONTROL", self.header[f"CONTROL_{name}"])
        while await self.read("CONTROL"):
            pass

    async def photons(self, count, gap):
        """One at each port, every `gap` clocks. Return their pixels and stamps."""
        sent, ports = [], (0, 1)
        for _ in range(count):
            await FallingEdge(self.dut.aclk)
            for port in ports:
                pixel = port * self.core.slice_pixels + self.rng.randrange(self.core.slice_pixels)
                sent.append((pixel, self.rng.randrange(*WINDOW)))
                self.dut[f"s_axis_{port}_tdata"].value = pixel << 24 | sent[-1][1]
                self.dut[f"s_axis_{port}_tvalid"].value = 1
            for _ in range(gap - 1):
                await FallingEdge(self.dut.aclk)
                self.dut.s_axis_0_tvalid.value = self.dut.s_axis_1_tvalid.value = 0
        await FallingEdge(self.dut.aclk)
        self.dut.s_axis_0_tvalid.value = self.dut.s_axis_1_tvalid.value = 0
        return zip(*sent, strict=True)

    async def transfer(self):
        """The bytes that tkeep keeps, and the sketch from the words as a DMA buffer holds them."""
        frame, lanes = await self.sink.recv(compact=False), self.sink.byte_lanes
        size = sum(frame.tkeep)
        assert frame.tkeep == [1] * size + [0] * (-size % lanes) and not any(frame.tdata[size:])
        assert len(frame.tdata) <= self.header["MOST_FRAME_BYTES"]
        (sketch,) = decode_sketches(np.frombuffer(frame.tdata, f"<u{lanes}"))
        return bytes(frame.tdata[:size]), sketch


@cocotb.test(**PATIENCE)
async def registers_hold_their_own_bits(dut):
    driver = await Driver.up(dut)
    core, header = driver.core, driver.header
    assert await driver.read("ID") == header["ID_VALUE"]
    bits = {"CFG_START": core.stamp_bits, "CFG_PIXELS": core.pixel_bits, "CFG_STEP_0": 32}
    bits["CFG_STEP_0_HIGH"] = core.step_bits - 32
    for name, width in bits.items():
        assert await driver.read(name) == 0
        await driver.write(name, 2**32 - 1)
        assert await driver.read(name) == 2**width - 1
    await driver.bus.write(header["CFG_STEP_0"] + 1, b"\x12\x34")
    assert await driver.read("CFG_STEP_0") == 0xFF3412FF

    for name in ("ID", "STATUS", "DROPPED_DEAD_TIME"):
        assert await driver.write(name, 7) == AxiResp.SLVERR
    for offset in (0x800 + header["CFG_START"], 0xFFC):
        assert (await driver.bus.write(offset, bytes(4))).resp == AxiResp.SLVERR
        assert (await driver.bus.read(offset, 4)).resp == AxiResp.SLVERR
    assert await driver.read("CFG_START") == 2**core.stamp_bits - 1


@cocotb.test(**PATIENCE)
async def each_frame_is_one_transfer(dut):
    driver, lead = await Driver.up(dut), b"\0"
    for count in (0, 30, 7, 100):
        header = await driver.start()
        assert await driver.read("STATUS") == driver.header["STATUS_EXPOSING"]
        if count:
            driver.golden.add(*await driver.photons(count, driver.core.slots))
        await driver.command("STOP")
        sent, sketch = await driver.transfer()
        assert sent == lead + header + driver.golden.stop() and sketch.count.sum() == 2 * count
        assert await driver.read("STATUS") == driver.header["STATUS_IDLE"]
        lead = b""
    assert await driver.read("DROPPED_CORE_BUSY") == await driver.read("DROPPED_DEAD_TIME") == 0


@cocotb.test(**PATIENCE)
async def every_photon_is_in_a_sum_or_counted(dut):
    driver = await Driver.up(dut)
    await driver.photons(11, 1)
    await driver.start()
    await driver.photons(90, 1)
    await driver.command("STOP")
    await driver.photons(4, 2)
    _, sketch = await driver.transfer()
    busy, dead = [await driver.read(f"DROPPED_{why}") for why in ("CORE_BUSY", "DEAD_TIME")]
    assert dead == dut.dropped_dead_time.value == 2 * 15 and sketch.count.sum() + busy == 2 * 90
    assert abs(sketch.count.sum() - 2 * 90 / driver.core.slots) <= 2


@cocotb.test(**PATIENCE)
async def settings_hold_still_while_a_start_waits(dut):
    driver = await Driver.up(dut)
    await driver.start()
    await driver.write("CONTROL", driver.header["CONTROL_START"])  # There is only one bank.
    assert await driver.write("CFG_START", 1) == AxiResp.SLVERR
    await driver.command("STOP")
    await driver.command("STOP")
    for _ in range(2):
        assert (await driver.transfer())[1].window.start == WINDOW[0]


@cocotb.test(**PATIENCE)
async def an_array_runs_freely(dut):
    driver = await Driver.up(dut)
    core, begun = driver.core, 0
    stamps = np.array(
        [driver.rng.choice([3, driver.rng.randrange(*WINDOW)]) for _ in range(core.pixels)]
    )

    async def camera():
        nonlocal begun
        while True:
            begun += 1
            for beat, (first, second) in enumerate(stamps.reshape(2, -1).T.tolist()):
                await FallingEdge(dut.aclk)
                dut.array_axis_tdata.value = first | second << 24
                dut.array_axis_tuser.value, dut.array_axis_tvalid.value = beat == 0, 1

    running = cocotb.start_soon(camera())
    header = await driver.start(array=True)
    await ClockCycles(dut.aclk, 10 * core.slice_pixels)
    await driver.command("STOP")
    sent, sketch = await driver.transfer()
    running.cancel()
    await FallingEdge(dut.aclk)
    dut.array_axis_tvalid.value = 0
    (taken,) = set(map(int, sketch.cycles.ravel()))
    driver.golden.expose(np.tile(stamps, (taken, 1)), 3)
    assert taken >= 10 and sent == b"\0" + header + driver.golden.stop()
    assert taken + await driver.read("MISSED_EXPOSURES") == begun
