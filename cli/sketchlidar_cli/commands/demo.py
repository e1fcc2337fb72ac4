"""`sketchlidar demo`: the whole way, with no input."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path

import sketchlidar as sl
from sketchlidar.summaries.summary import Summary
from sketchlidar_cli import lazy
from sketchlidar_cli.head_start import give_a_head_start
from sketchlidar_cli.options.common import (
    Commands,
    add_command,
    add_output,
    check_folder,
    clear_folder,
)
from sketchlidar_cli.options.outputs import FILES, add_cloud, write_outputs

SHAPE = (1, 96, 96)
PERIOD = 2000
BIN_WIDTH = 8e-12
SIGMA = 25
PHOTONS = 250
SBR = 2
READOUT_BITS = 10


def register(commands: Commands) -> None:
    parser = add_command(commands, "demo", "a simulated scene, through the RTL, to a report", run)
    add_output(parser, "DIR", default="out/demo")
    parser.add_argument("--vcd", type=Path, metavar="FILE", help="keep a waveform of the RTL")
    add_cloud(parser)


def run(args: Namespace) -> Summary:
    give_a_head_start()
    check_folder(args, args.output, ("sketch.h5", *FILES))
    irf = sl.Irf.gaussian(SIGMA)
    scene = lazy.make_scene("still-life", shape=SHAPE, period=PERIOD, photons=PHOTONS, sbr=SBR)
    recording = sl.simulate(
        **vars(scene), irf=irf, period=PERIOD, poisson=True, bin_width=BIN_WIDTH
    )
    chunks = list(recording.chunks())  # Drawn once, as the engine and the report take three passes.
    named = {"source": "a simulated still life"}
    photons = sl.select_photons(replace(recording, chunks=lambda: iter(chunks), description=named))
    sketch = lazy.rtl_sketch(photons, core={"readout_bits": READOUT_BITS}, vcd=args.vcd)
    clear_folder(args, args.output, new_sketch=True)
    sl.save_sketch(args.output / "sketch.h5", sketch)
    found = sl.run_pipeline(sketch, irf, photons=photons)
    report = lazy.ImagingReport(found, args.field_of_view)
    outcome = sl.summarise(found) + lazy.summarise_accuracy(found.result, scene, irf)
    return write_outputs(args, args.output, report, outcome, [])
