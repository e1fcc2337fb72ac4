"""What `sketchlidar capture` says of its frames."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Mapping
from typing import Any

from sketchlidar.measurement.units import format_duration
from sketchlidar.summaries.summary import Rows, format_counts
from sketchlidar_cli import lazy


def capture_settings(args: Namespace, plan: lazy.Plan, device: lazy.Identity) -> dict[str, Any]:
    return {
        "port": args.port,
        "source": args.source,
        "core": device.core.settings,
        "clock_hz": device.clock_hz,
        "shape": plan.shape,
        "window": [plan.window.start, plan.window.stop],
        "harmonics": plan.harmonics,
        "gate": plan.gate,
        "frame_seconds": plan.duration,
        "bin_width": plan.bin_width,
        "most_pixels_per_second": lazy.pixel_rate(device) if plan.mode else None,
        **plan.settings,
    }


def self_test_failure(summary: Mapping[str, Any]) -> str | None:
    if summary["self_test"] == "inconclusive":
        return "the self-test is inconclusive, as the line lost the frames that it needed"
    fault = summary["self_test_fault"]
    return fault and f"the self-test differs from the model: {fault}"


def losses(summary: dict[str, Any], device: lazy.Identity) -> str | None:
    lost, damaged = summary["lost_frames"], summary["damaged_frames"]
    if not (lost or damaged):
        return None
    if rate := summary["most_pixels_per_second"]:
        return (
            f"of {summary['frames']:,} frames, {lost:,} were lost and {damaged:,} lack pixels, "
            f"which are marked as lost; the notices say why. The link carries {rate:,.0f} pixels a "
            "second"
        )
    return (
        f"of {summary['frames']:,} frames, {lost:,} were lost on the line and {damaged:,} damaged, "
        f"and their missing pixels are marked as lost; {lazy.line_advice(device)}"
    )


def _self_test(summary: Mapping[str, Any]) -> str | None:
    verdict, checked = summary["self_test"], summary["self_test_frames"]
    if summary["datagrams"] and 0 < checked < summary["frames"]:
        return f"{verdict}, on the {checked:,} frames that the model had time for"
    return verdict and str(verdict)


def _gates(frames_by_width: dict[int, int]) -> str:
    usual = next(iter(frames_by_width), None)
    if usual is None:
        return "none, as the search found no surface that half of the period would hold"
    return f"in {sum(frames_by_width.values()):,} frames, most often {usual:,} stamp units wide"


def _timing(plan: lazy.Plan) -> list[tuple[str, str | None]]:
    """As the board has rounded them."""

    def time(stamps: float) -> str:
        return format_duration(stamps * (plan.bin_width or 0)) if stamps else "0"

    period, gate, hold_off = map(plan.settings.get, ("laser_period", "detector_gate", "hold_off"))
    blind = hold_off and f"{time(hold_off['dead_time'])}, +- {time(hold_off['spread'] / 2)}"
    return [
        ("laser", period and f"fired every {time(period)}"),
        ("detector", gate and f"gated from {time(gate[0])} to {time(gate[1])}"),
        ("hold-off", blind),
    ]


def _detector(plan: lazy.Plan) -> str:
    """The options that model a hold-off, which need the sketch to be of the whole period."""
    hold_off, period = plan.settings.get("hold_off"), plan.window.period
    if not hold_off or plan.gate or "detector_gate" in plan.settings:
        return ""
    whole_period = plan.settings.get("laser_period", period) == period
    options = f" --detector free-running --dead-time {hold_off['dead_time']:.15g}"
    return options if whole_period else ""


def capture_rows(summary: dict[str, Any], plan: lazy.Plan, device: lazy.Identity) -> Rows:
    core, (rows, cols) = device.core, plan.shape
    each = format_duration(plan.duration) if plan.duration else "one scan"
    troubles = [f"{n:,} {kind}" for kind in ("lost", "damaged") if (n := summary[f"{kind}_frames"])]
    notes = troubles + ["then stopped"] * summary["interrupted"]
    files, bits = [*summary["sketch_files"], summary["packets_file"]], summary["bits_per_pixel"]
    first = files[-1] if summary["disk_error"] else files[0]
    irf = f" --irf {lazy.Pattern(core).irf.description}" if summary["source"] == "scene" else ""
    rate = summary["most_pixels_per_second"]
    listed = [
        ("device", f"{core.rows}x{core.cols} pixels, m={core.m}, {device.clock_hz / 1e6:g} MHz"),
        ("frames", ", ".join([f"{summary['frames']:,} of {rows}x{cols}, {each} each", *notes])),
        ("photons", f"{summary['photons']:,} from the {summary['source']}"),
        *_timing(plan),
        ("left out", format_counts(summary["left_out"])),
        ("gates", plan.gate and _gates(summary["frames_by_gate_width"])),
        ("bits a pixel", bits and f"{bits:,.0f} on the link"),
        ("scan mode", rate and f"the link carries up to {rate:,.0f} pixels a second"),
        ("datagrams", summary["datagrams"] and format_counts(summary["datagrams"])),
        ("self-test", _self_test(summary)),
        ("wrote", ", ".join(map(str, files))),
        (
            "next",
            f"sketchlidar reconstruct {first}{irf}{_detector(plan)} -o {first.with_name('depth')}",
        ),
    ]
    return [(label, value) for label, value in listed if value]
