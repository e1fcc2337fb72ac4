"""cocotb tests of a core's array input. `CoreBench.finish` compares every byte."""

from dataclasses import replace

import cocotb
import numpy as np

from sketchlidar.core.registers import Registers
from sketchlidar.wire.decoder import Decoder
from tests.hdl.core.core_bench import fresh


def exposing(core, **options):
    return Registers.of(core, (7, 207), range(1, core.m + 1), array=True, **options)


def queue_exposures(bench, count):
    random = bench.random
    for _ in range(count):
        choices = ([bench.no_photon, random.randrange(220)] for _ in range(bench.core.pixels))
        bench.queue_exposure([random.choice(each) for each in choices])


@cocotb.test()
@cocotb.parametrize(idles=[0, 0.3], no_photon=[0, 100, 255])
async def frames_hold_whole_exposures_of_a_camera_that_runs_freely(dut, idles, no_photon):
    bench = await fresh(dut)
    core, random, pulses = bench.core, bench.random, []
    bench.array.idles, bench.no_photon = idles, no_photon

    async def count_missed():
        while True:
            await dut.clk.falling_edge
            pulses.append(int(dut.missed.value))

    cocotb.start_soon(count_missed())
    queue_exposures(bench, 3000)
    for _ in range(5):
        await bench.open(exposing(core, pixels=random.choice([core.pixels, core.pixels - 1])))
        await bench.run(random.randrange(60 * core.slice_pixels))
        if core.banks == 1 or random.random() < 0.4:
            await bench.close()
    await bench.close()
    assert not bench.array.done
    bench.array.queue.clear()
    frames = await bench.finish()
    await bench.run(3)
    assert len(frames) == 5 and sum(frame.cycles.max() for frame in frames) > 10
    assert sum(pulses) == bench.missed > 0


@cocotb.test()
async def each_exposure_is_a_cycle_of_every_pixel(dut):
    bench = await fresh(dut)
    core = bench.core
    await bench.open(exposing(core))
    for lit in range(core.pixels):
        bench.queue_exposure(
            [7 if pixel <= lit else bench.no_photon for pixel in range(core.pixels)]
        )
    await bench.until(lambda: bench.array.done)
    await bench.close()
    (frame,) = await bench.finish()
    assert frame.count.tolist() == list(range(core.pixels, 0, -1))
    assert frame.cycles.tolist() == [core.pixels] * core.pixels
    assert frame.sums[:, 0].tolist() == (core.amplitude * frame.count).tolist()


@cocotb.test()
async def a_frame_takes_either_the_array_or_the_photon_ports(dut):
    bench = await fresh(dut)
    queue_exposures(bench, 2000)
    for array in (False, True, False):
        await bench.open(replace(exposing(bench.core), array=array, cycles=False))
        for _ in range(5):
            bench.queue_photon(0, 9)
        await bench.run(20 * bench.core.slots)
        assert bench.ports[0].done != array
        bench.stop.queue.append(0)
        await bench.until(lambda: bench.stop.done)
    bench.array.queue.clear()
    first, second, third = await bench.finish()
    assert (first.count.sum(), first.cycles, third.count.sum()) == (5, None, 10)
    assert second.cycles.min() > 0


@cocotb.test()
@cocotb.parametrize(extra=[-1, 1])
async def wrong_framing_shows_in_the_counts(dut, extra):
    bench = await fresh(dut)
    core, bench._take_beat = bench.core, lambda *_: None
    await bench.open(exposing(core))
    bench.queue_exposure([7] * core.pixels)
    last = bench.array.queue.pop()
    bench.array.queue.extend([last] * (1 + extra))
    bench.queue_exposure([7] * core.pixels)
    bench.queue_exposure([7] * core.pixels)
    await bench.until(lambda: bench.array.done)
    await bench.close()
    await bench.until(lambda: dut.idle.value)
    (frame,) = Decoder().feed(bytes(payload & 0xFF for payload in bench.link.received))
    expected = np.full((core.ports, core.slice_pixels), 3 if extra > 0 else 2)
    expected[:, -1] -= extra < 0
    assert frame.count.tolist() == expected.ravel().tolist()
    assert frame.left_out["outside_array"] == (core.ports if extra > 0 else core.pixels)
