"""Building a preset, and loading the result into its board."""

import json
import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

from sketchlidar.core.config import Core
from sketchlidar.device.commands import BITS_A_BYTE, replay_rate
from sketchlidar.device.datagrams import GIGABIT, LINE_HZ, MOST_BYTES_PER_SECOND
from sketchlidar.errors import CheckError, InputError
from sketchlidar.io.atomic import PathLike, write_json
from sketchlidar.io.capture_files import set_aside
from sketchlidar.io.stale import earlier_summary
from sketchlidar.progress import log
from sketchlidar_boards.building.boards import BOARDS, CONTROL_SIGNALS
from sketchlidar_boards.building.front_ends import FrontEnd
from sketchlidar_boards.building.routed import check_lines, clock_timing
from sketchlidar_boards.building.toolchains import NETLIST, TOP, Toolchain
from sketchlidar_boards.building.top import Top, pins_of
from sketchlidar_boards.capacity import check_fit, converter_fits
from sketchlidar_boards.netlist.check import check_netlist, read_top
from sketchlidar_boards.presets import Preset
from sketchlidar_boards.tools import YOSYS, Tool, errors_in
from sketchlidar_hdl.device.uart import BaudRate
from sketchlidar_hdl.export.datasheet import frame_bytes
from sketchlidar_hdl.export.timing import measure_timing

REPORT, SUMMARY = "report.json", "summary.json"

_CLOCKS, _DELAYS = "clocks.sdc", "delays.sdf"
_MADE = (
    rf"(build_)?{TOP}\.(bin|bit|fs|pcf|lpf|cst|xdc|il|v|debug\.v|tcl|sh|bat|json)"
    rf"|(yosys|nextpnr|packer)\.log|{NETLIST}|{REPORT}"
)
_FEWEST_CLOCKS_A_BIT = 4  # For the UART to find the middle of a bit from another clock.

_SLACK_CHECK = """\
foreach kind {-setup -hold} {
    set slack [get_property SLACK [get_timing_paths $kind]]
    if {$slack eq "" || $slack < 0} {
        error "timing is not met ($kind slack: '$slack' ns), so no bitstream is written"
    }
}
"""


class TooLargeError(InputError):
    """The router has found that a design needs more of something than the chip has."""


@dataclass(frozen=True, kw_only=True)
class Build:
    """What a build left in its folder. For a Vivado project there is no bitstream or timing."""

    preset: Preset
    files: tuple[Path, ...]
    bitstream: Path | None = None
    fmax_mhz: float | None = None
    resources: dict[str, dict[str, int]] | None = None
    """For "cells", "rams" and "dsps", how many are "used" and "available"."""
    netlist_matches_golden: bool | None = None
    untimed: tuple[str, ...] = ()
    """Cells whose paths `fmax_mhz` leaves out."""
    timing: dict[str, dict[str, float]] = field(default_factory=dict)
    """The MHz that each clock "needs" and "reaches". The device's own is "sync"."""
    tdc: dict[str, Any] | None = None
    """The fine converter's "stamp_ps" and "bin_ps", and the figures of its routed delay lines."""

    @property
    def missed(self) -> dict[str, dict[str, float]]:
        return {name: mhz for name, mhz in self.timing.items() if mhz["reaches"] < mhz["needs"]}

    @property
    def timing_met(self) -> bool | None:
        if self.fmax_mhz is None:
            return None
        return self.fmax_mhz >= self.preset.clock_hz / 1e6 and not self.missed

    @property
    def summary(self) -> dict[str, Any]:
        """As in summary.json."""
        preset = self.preset
        return {
            "preset": preset.name,
            "board": preset.board,
            "core": preset.core.settings,
            "seed": preset.seed,
            "bitstream": self.bitstream and self.bitstream.name,
            "netlist_matches_golden": self.netlist_matches_golden,
            "clock_mhz": preset.clock_hz / 1e6,
            "fmax_mhz": self.fmax_mhz,
            "timing_met": self.timing_met,
            "untimed": self.untimed,
            "timing_mhz": self.timing,
            "tdc_bin_ps": self.tdc and self.tdc["bin_ps"],
            "tdc": self.tdc,
            "controls": preset.controls,
            "photons_per_second": preset.photons_per_second,
            "resources": self.resources,
            "pins": pins_of(preset),
            "baud": preset.baud,
            "ethernet": preset.ethernet and asdict(preset.ethernet),
            **_link_rates(preset.core.plain, preset.clock_hz, preset.baud),
        }


def build_preset(preset: Preset, folder: PathLike) -> Build:
    """Write the bitstream, its netlist, the tools' reports and logs, and summary.json to `folder`.

    The netlist is simulated before it is routed. If it differs from the golden model, `CheckError`
    is raised and the folder is left with no bitstream. Missed timing is no error here: see
    `Build.timing_met`. For a board with no open tools, write a Vivado project. To change the core,
    the baud, the pins or the seed, pass a `dataclasses.replace` of the preset.
    """
    check_fit(preset, preset.core)
    if preset.ethernet is None:
        _check_baud(preset)
    if preset.with_converter and (reason := _against_converter(preset)):
        log.warning(f"the fine converter is left out, as {reason}")
        preset = replace(preset, with_converter=False)
    board, target = BOARDS[preset.board], Path(folder)
    platform = board.platform()
    if board.toolchain is not None:
        board.toolchain.check_installed()
    pins = pins_of(preset)
    if unplaced := [name for name in CONTROL_SIGNALS if preset.controls and name not in pins]:
        log.warning(f"a moved signal took the pin of {unplaced[0]}, which has none; move that too")
    if preset.with_controls and not preset.controls:
        log.warning(
            "the controls are left out: they need cycle_bits, one port, 8 pixels and 6 stamp_bits"
        )
    log.info(f"generating the gateware of {preset.name}")
    # With no source lines in it, the result does not depend on where this package is installed.
    sources = platform.prepare(Top(preset), TOP, emit_src=False).files
    if board.toolchain is None:
        before, write, after = sources[f"{TOP}.tcl"].rpartition("write_bitstream")
        sources[f"{TOP}.tcl"] = before + _SLACK_CHECK + write + after
    target.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=target) as scratch:
        work = Path(scratch)
        for name, content in sources.items():
            (work / name).write_text(content, encoding="utf-8")
        if board.toolchain is None:
            build = Build(preset=preset, files=_keep(sources, work, target))
        else:
            build = _run_tools(preset, board.toolchain, work, target)
    _conclude(build, target)
    return build


def output_paths(folder: PathLike) -> list[Path]:
    """The files now in `folder` that a build might replace."""
    patterns = (f"{TOP}.*", f"build_{TOP}.*", "*.log", NETLIST, REPORT, SUMMARY)
    return [
        path
        for pattern in patterns
        for path in Path(folder).glob(pattern)
        if path.suffix != ".toml"
    ]


def programmer(preset: Preset) -> list[str]:
    """The command that loads a bitstream into the preset's board, if it is installed."""
    commands = BOARDS[preset.board].programmers
    if not commands:
        raise InputError(f"{preset.name} is built and programmed from Vivado, so not from here")
    for command in commands:
        if shutil.which(command[0]):
            return list(command)
    wanted = " or ".join(command[0] for command in commands)
    raise InputError(f"programming the {preset.board} needs {wanted} on the PATH; install it")


def program(build: Build) -> None:
    """Load the bitstream into the board, unless it missed timing."""
    command = programmer(build.preset)
    if build.bitstream is None or not build.timing_met:
        raise CheckError("a bitstream that missed timing is not loaded")
    log.info(f"programming the {build.preset.board}")
    done = subprocess.run(
        [*command, build.bitstream.resolve()],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
    )
    if done.returncode:
        said = " ".join(done.stdout.splitlines()[-3:])
        raise InputError(
            f"{command[0]} could not program the board ({said}); check its cable and your "
            f"permission to use it, then run: {' '.join(command)} {build.bitstream}"
        )


@cache
def _link_rates(core: Core, clock_hz: int, baud: int) -> dict[str, float | None]:
    """On Ethernet the host sets a replay's pace, and the core's readout may set that of frames."""
    size = max(frame_bytes(core))
    if baud == GIGABIT:
        timing = measure_timing(replace(core, ports=min(core.ports, 2)))
        frames = min(clock_hz / (timing.header + timing.readout), MOST_BYTES_PER_SECOND / size)
        photons = None
    else:
        photons, frames = replay_rate(core, baud), baud / BITS_A_BYTE / size
    return {"link_photons_per_second": photons, "link_frames_per_second": frames}


def _against_converter(preset: Preset) -> str | None:
    """Why a changed preset cannot have its converter, if it cannot."""
    if preset.converter is None:
        return "it is made for the preset's own clock, and for stamps of four clocks or more"
    board = BOARDS[preset.board]
    needed = {pin for pair in board.echo_pins.values() for pin in pair}
    if taken := sorted(needed.intersection(board.pins(preset.pins).values())):
        return f"it needs pin {taken[0]}"
    return None if converter_fits(preset) else "the core leaves it no RAM or no multiplier"


def _check_baud(preset: Preset) -> None:
    if BaudRate.of(preset.clock_hz, preset.baud).clocks < _FEWEST_CLOCKS_A_BIT:
        raise InputError(
            f"{preset.baud:,} baud is too fast for a clock of {preset.clock_hz / 1e6:g} MHz, as a "
            f"bit needs {_FEWEST_CLOCKS_A_BIT} clocks; lower `baud`"
        )


def _run_tools(preset: Preset, tools: Toolchain, work: Path, target: Path) -> Build:
    logs = []

    def run(tool: Tool, name: str, *more: str) -> None:
        logs.append(f"{name}.log")
        if not tool.run(work, work / logs[-1], more):
            *_, record = _keep(logs[-1:], work, target)
            raise _failure(preset, name, record)

    def refuse(message: str, *, netlist_matches_golden: bool) -> CheckError:
        # An earlier build's files would pass for this one's.
        for name in (tools.bitstream, REPORT, "nextpnr.log", "packer.log"):
            (target / name).unlink(missing_ok=True)
        kept = _keep([NETLIST, *logs], work, target)
        build = Build(preset=preset, files=kept, netlist_matches_golden=netlist_matches_golden)
        _conclude(build, target)
        return CheckError(message)

    converter, hz = preset.converter, preset.clock_hz
    lines = bool(converter and converter.is_line)
    (work / f"{TOP}.ys").write_text(tools.script(lines=lines), encoding="utf-8")
    log.info("synthesizing; the first use of Yosys on a machine takes about two minutes more")
    run(YOSYS, "yosys", f"{TOP}.ys")
    log.info("simulating the netlist against the golden model")
    try:
        check_netlist(work / NETLIST, tools.library, preset.identity, preset.ethernet)
    except CheckError as error:
        raise refuse(
            f"the netlist is not the design that was simulated, so there is no bitstream: {error} "
            f"(see {target / NETLIST}); try another version of Yosys, such as the one in "
            "constraints.txt",
            netlist_matches_golden=False,
        ) from None
    log.info("placing and routing, which takes minutes")
    # The frequency is given outright, because not every router works it out through a PLL.
    timing = ["--freq", f"{hz / 1e6}", "--timing-allow-fail", "--report", REPORT]
    timing += ["--sdf", _DELAYS, "--ignore-loops"] * lines  # The ring oscillator is one.
    front_end = (converter and BOARDS[preset.board].front_end) or FrontEnd
    if constraints := front_end.constraints(hz):
        (work / _CLOCKS).write_text(constraints, encoding="utf-8")
        timing += ["--sdc", _CLOCKS]
    run(tools.router, "nextpnr", "--json", NETLIST, "--seed", f"{preset.seed}", *timing)
    try:
        tdc = _converter_figures(preset, work)
    except CheckError as error:
        raise refuse(
            f"the fine converter would not work, so there is no bitstream: {error}; try another "
            "`seed`, or the tools in constraints.txt, or a build without it",
            netlist_matches_golden=True,
        ) from None
    run(tools.packer, "packer")

    report = json.loads((work / REPORT).read_text(encoding="utf-8"))
    clocks = {name: hz / 1e6 * times for name, times in {"sync": 1, **front_end.CLOCKS}.items()}
    if front_end.USES_REFERENCE:
        clocks["reference"] = BOARDS[preset.board].platform().default_clk_frequency / 1e6
    if preset.ethernet:
        clocks["ethernet"] = LINE_HZ / 1e6
    timed = clock_timing(report, clocks, front_end.crossings(hz))
    used = report["utilization"]
    return Build(
        preset=preset,
        files=_keep([tools.bitstream, NETLIST, REPORT, tools.constraints, *logs], work, target),
        bitstream=target / tools.bitstream,
        fmax_mhz=timed["sync"]["reaches"],
        resources={"cells": used[tools.cells], "rams": used[tools.rams], "dsps": used[tools.dsps]},
        netlist_matches_golden=True,
        untimed=tools.untimed,
        timing=timed,
        tdc=tdc,
    )


def _converter_figures(preset: Preset, work: Path) -> dict[str, Any] | None:
    """A deserialiser's bins follow from its clock. A delay line's are in the routed delays."""
    if not (converter := preset.converter):
        return None
    stamp_ps = round(converter.bin_width(preset.clock_hz) * 1e12, 1)
    figures = {"stamp_ps": stamp_ps, "bin_ps": stamp_ps}
    if converter.is_line:
        delays = (work / _DELAYS).read_text(encoding="utf-8")
        figures |= check_lines(read_top(work / NETLIST), delays, converter, preset.clock_hz)
    return figures


def _conclude(build: Build, target: Path) -> None:
    """Write the summary. What an earlier build left, its bitstream above all, moves aside."""
    if {"preset", "bitstream"} <= earlier_summary(target).keys():
        made = [path for path in output_paths(target) if re.fullmatch(_MADE, path.name)]
        if stale := sorted(set(made) - set(build.files)):
            set_aside(stale, target, "build")
    write_json(target / SUMMARY, build.summary)


def _keep(names: Iterable[str], work: Path, target: Path) -> tuple[Path, ...]:
    return tuple((work / name).replace(target / name) for name in names)


def _failure(preset: Preset, tool: str, record: Path) -> Exception:
    text = record.read_text(encoding="utf-8", errors="replace")
    usage = re.findall(r"(\w+): +(\d+)/ *(\d+) +\d+%", text)
    excess = [f"{used} {kind} of its {most}" for kind, used, most in usage if int(used) > int(most)]
    if excess:
        return TooLargeError(
            f"this core does not fit the {preset.board}: it needs {' and '.join(excess)}; "
            f"lower lanes, ports, m or the widths (see {record})"
        )
    said = f"{tool} failed: {errors_in(record)} (see {record})"
    if preset.pins and re.search(r"\b(pin|pad|IO)\b", errors_in(record), re.IGNORECASE):
        return InputError(f"{said}; check the pins that were moved")
    return CheckError(said)
