"""Everything that `sketchlidar export` writes."""

import re
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from sketchlidar import __version__
from sketchlidar.core.config import Core
from sketchlidar.core.registers import Registers
from sketchlidar.core.sizing import CoreFile, CoreLike, as_core_file
from sketchlidar.errors import InputError
from sketchlidar.io.atomic import PathLike, write_text
from sketchlidar.io.capture_files import set_aside
from sketchlidar.io.core_file import save_core_file
from sketchlidar.io.stale import opens_with
from sketchlidar.measurement.harmonics import choose_harmonics
from sketchlidar.measurement.window import Window, WindowLike, as_window
from sketchlidar.progress import log
from sketchlidar_hdl.export.axi import AxiCore
from sketchlidar_hdl.export.datasheet import c_header, datasheet
from sketchlidar_hdl.export.ports import PLAIN, Interface, all_ports, register_values
from sketchlidar_hdl.export.testbench import testbench
from sketchlidar_hdl.export.timing import Timing, measure_timing
from sketchlidar_hdl.export.verilog.conversion import readable, yosys_verilog

DEFAULT_NAME = "sketchlidar"

_MOST_MEMORY_BITS = 2**26  # Amaranth writes out every bit, and needs gigabytes for this many.

_FILE = """\
// {name}: a sketching core for single-photon lidar, with AXI4-Stream ports. See datasheet.md.
// Written by sketchlidar {version}. To change it, edit core.toml and export again.
//
{settings}

`timescale 1ns / 1ps
`default_nettype none
// The modules share this file.
/* verilator lint_off DECLFILENAME */
// Registers have initial values, as an FPGA's do.
/* verilator lint_off PROCASSINIT */
// Padding, carries out and the low bits of products are dropped.
/* verilator lint_off UNUSEDSIGNAL */
// One late assignment in a module, to time_zero, starts its always @* blocks in SystemVerilog.
/* verilator lint_off INITIALDLY */

{modules}
`default_nettype wire
"""


@dataclass(frozen=True, kw_only=True)
class Exported:
    files: list[Path]
    """The Verilog, the data sheet, the core's settings and any C header."""
    testbench: Path
    timing: Timing
    registers: dict[str, int]
    """The value for each register port but the options'. Empty without a window."""


def export_paths(folder: PathLike, name: str = DEFAULT_NAME, *, header: bool = False) -> list[Path]:
    """The Verilog, the data sheet, the core's settings, the C `header` and the testbench."""
    files = (
        f"{name}.v",
        "datasheet.md",
        "core.toml",
        *[f"{name}.h"] * header,
        f"testbench/{name}_tb.v",
    )
    return [Path(folder, file) for file in files]


def export_core(
    core: CoreLike,
    folder: PathLike,
    *,
    name: str = DEFAULT_NAME,
    harmonics: Iterable[int] | None = None,
    window: WindowLike | None = None,
    axi_lite: bool = False,
    output_bits: int = 8,
    drop: bool = False,
) -> Exported:
    """Write a core as Verilog, with its data sheet and testbench: the same bytes each time.

    Parameters
    ----------
    core
        A `Core`; or a `CoreFile` or some settings, with `Core`'s defaults for the rest.
    folder
        Where the files of `export_paths` go.
    name
        Of the top module.
    harmonics, window
        Run-time settings, which change no Verilog. With a window, the data sheet gives the
        registers' values. The harmonics are 1..m by default.
    axi_lite
        AXI4-Lite registers in place of the cfg inputs, with a C header.
    output_bits
        With 32 or 64, the output has tkeep and one tlast for each frame, as DMA needs.
    drop
        The inputs have no tready. What the core cannot take is dropped, and counted.

    Returns
    -------
    Exported
    """
    given, interface = (
        as_core_file(core),
        Interface(axi_lite=axi_lite, output_bits=output_bits, drop=drop),
    )
    core, window = given.applied_to(Core()), None if window is None else as_window(window)
    harmonics = given.harmonics if harmonics is None else choose_harmonics(harmonics)
    stored = CoreFile(harmonics=harmonics, settings=core.settings)
    chosen = stored.default_harmonics
    registers = {} if window is None else _registers(core, window, chosen)
    log.info("writing the Verilog")
    verilog = core_verilog(core, name, interface)
    log.info("simulating the core for its data sheet")
    timing = measure_timing(core)
    sheet = datasheet(core, name, timing, chosen, window, interface)

    *files, bench = export_paths(folder, name, header=axi_lite)
    _set_other_cores_aside(Path(folder), name)
    if axi_lite:
        write_text(files[3], c_header(core, name, interface))
    elif stale := _headers(Path(folder), name):
        set_aside(stale, Path(folder), "export")
    write_text(bench, testbench(core, name, interface))
    write_text(files[0], verilog)
    write_text(files[1], sheet)
    save_core_file(files[2], stored)
    return Exported(files=files, testbench=bench, timing=timing, registers=registers)


def core_verilog(core: Core, name: str = DEFAULT_NAME, interface: Interface = PLAIN) -> str:
    """An `AxiCore` as the text of one Verilog-2005 file, whose top module is `name`."""
    if not re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII):
        raise InputError(
            f"{name!r} cannot name a module; use a letter, then letters, digits and underscores"
        )
    if core.memory_bits > _MOST_MEMORY_BITS:
        raise InputError(
            f"this core needs {core.memory_bits:,} bits of RAM, and the limit is "
            f"{_MOST_MEMORY_BITS:,}; use fewer pixels, or lower `m` or `count_bits`"
        )
    interface.check(core)
    written = yosys_verilog(AxiCore(core, interface), name)
    if f"module \\{name} " in written:
        raise InputError(f"{name!r} is a reserved word of Verilog; choose another `name`")
    settings = " ".join(f"{k}={v}" for k, v in core.settings.items() if v is not None)
    settings += "".join(f" {k}={v}" for k, v in vars(interface).items() if v != getattr(PLAIN, k))
    return _FILE.format(
        name=name,
        version=__version__,
        settings=textwrap.indent(textwrap.fill(settings, 96), "// "),
        modules=readable(
            written, name, {port.name: port.meaning for port in all_ports(core, interface)}
        ),
    )


def _set_other_cores_aside(folder: Path, name: str) -> None:
    """The data sheet and the settings are about to be this core's, and no longer theirs."""
    for other in sorted(folder.glob("*.v")):
        if other.stem != name and opens_with(other, f"// {other.stem}: a sketching core".encode()):
            made = filter(Path.is_file, export_paths(folder, other.stem))
            set_aside([*made, *_headers(folder, other.stem)], folder, "export")


def _headers(folder: Path, name: str) -> list[Path]:
    """The C header that an earlier export wrote under this name, if there is one."""
    header = folder / f"{name}.h"
    return [header] * (header.is_file() and opens_with(header, b"/* The AXI4-Lite registers of"))


def _registers(core: Core, window: Window, harmonics: Iterable[int]) -> dict[str, int]:
    if window.rebin != 1:
        raise InputError("the core does not rebin; divide the stamps and the window before it")
    values = register_values(core.plain, Registers.of(core, window, harmonics))
    if window.start < 0 or window.stop > 1 << core.stamp_bits:
        log.warning(
            f"the window {window} goes beyond the core's {core.stamp_bits}-bit stamps, so a stamp "
            f"{1 << core.stamp_bits:,} from one inside it will count too; raise stamp_bits in "
            "`core` if such stamps can occur"
        )
    return values
