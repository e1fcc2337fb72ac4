"""`sketchlidar run`: `sketch` and then `reconstruct`, on one recording or on several."""

from argparse import Namespace
from collections import Counter
from dataclasses import replace
from functools import partial
from pathlib import Path

import sketchlidar as sl
from sketchlidar.diagnosis.findings import LEVELS
from sketchlidar.errors import CheckError, InputError
from sketchlidar.io.atomic import protect_inputs, write_json
from sketchlidar.progress import collecting_notices, log
from sketchlidar.summaries.summary import Summary
from sketchlidar_cli import lazy
from sketchlidar_cli.head_start import compile_the_largest_first, give_a_head_start
from sketchlidar_cli.messages import speaking_in_flags
from sketchlidar_cli.options.automatic import completed, misreading
from sketchlidar_cli.options.common import (
    Commands,
    add_command,
    add_output,
    add_scheduler,
    check_folder,
    clear_folder,
    files_named,
    given,
)
from sketchlidar_cli.options.engine import add_sketching, check_engine_options, make_sketch
from sketchlidar_cli.options.estimator import (
    BY_PIXEL,
    add_estimator,
    check_estimator_options,
    estimate,
)
from sketchlidar_cli.options.irf import add_irf, irf_from
from sketchlidar_cli.options.outputs import FILES, add_cloud, write_outputs
from sketchlidar_cli.options.reading import live_photons_from
from sketchlidar_cli.options.verdict import add_verdict, summary_of, with_options


def register(commands: Commands) -> None:
    parser = add_command(commands, "run", "photons to depth: sketch, then reconstruct", run)
    parser.add_argument(
        "input", type=Path, nargs="+", metavar="INPUT", help="recordings; several get a folder each"
    )
    add_output(parser, "DIR")
    parser.add_argument(
        "--auto", action="store_true", help="choose from the data whatever is left open"
    )
    add_verdict(parser)
    add_scheduler(parser)
    add_sketching(parser)
    add_irf(parser, default="auto")
    add_estimator(parser)
    add_cloud(parser)


def run(args: Namespace) -> Summary:
    if is_alone := len(args.input) == 1 and args.scheduler is None:
        give_a_head_start(args)
    check_estimator_options(args, have_photons=True)
    if args.gate is not None:
        choices = given(args, "method", "spatial", "detector")
        lazy.check_gated(by_pixel=bool(given(args, *BY_PIXEL)), **choices)
    folders = _folders(args.input, args.output)
    for folder in {args.output, *folders}:
        check_folder(args, folder, ("sketch.h5", *FILES))
    protect_inputs(files_named(args), given(args, "vcd").values())
    if is_alone:
        return _run_one(args, args.input[0], args.output)
    return _run_many(args, folders)


def _run_one(args: Namespace, path: Path, folder: Path) -> Summary:
    with collecting_notices() as notices:
        check_engine_options(args)
        if len(args.input) > 1:
            named = {"input": [str(path)], "output": [str(folder)]}
            args = Namespace(**(vars(args) | {"typed": args.typed | named}))
        chosen = Summary({})
        source: Path | sl.Recording = path
        if args.auto:
            args, source = completed(args, path)
            log.info(f"chose: {(command := with_options(args, {}))}")
            chosen = Summary({"command": command}, [("the same as", command)])
        photons = live_photons_from(args, source)
        irf = irf_from(args, photons)
        # A calibration is of the detector's own pixels, so pooling waits until after it.
        pool = args.pool if given(args, *BY_PIXEL) else 1
        photons = replace(photons, pool=1) if pool > 1 else photons
        compile_the_largest_first(args)
        sketch = make_sketch(args, photons, irf)
        # Saved first: the sketch may have taken long, and outlives a failure to fit it.
        clear_folder(args, folder, new_sketch=True)
        sl.save_sketch(folder / "sketch.h5", sketch)
        found = estimate(args, sketch, irf, pool=pool, photons=photons)
        report = lazy.ImagingReport(found, args.field_of_view)
        outcome = summary_of(args, found, None if args.auto else misreading(args, path)) + chosen
        return write_outputs(args, folder, report, outcome, notices)


def _run_many(args: Namespace, folders: list[Path]) -> Summary:
    """Run them all, even if some fail, and then report those that did."""
    if args.vcd is not None or (args.port is not None and args.scheduler is not None):
        raise InputError("--vcd takes a single local recording, and --port no --scheduler")
    attempt = partial(_attempt, _with_absolute_paths(args))
    tasks = [(a.absolute(), b.absolute()) for a, b in zip(args.input, folders, strict=True)]
    if args.engine == "board":  # A board takes one recording at a time.
        answers = list(map(attempt, tasks))
    else:
        answers = lazy.parallel_map(attempt, tasks, scheduler=args.scheduler, label="recordings")
    return _gathered(args, folders, answers)


def _gathered(args: Namespace, folders: list[Path], answers: list[Summary | str]) -> Summary:
    outcomes, rows, refused, failed = [], [], {}, {}
    for name, folder, answer in zip(map(str, args.input), folders, answers, strict=True):
        if len(answers) > 1 and (isinstance(answer, str) or "output" not in answer.values):
            lazy.set_outputs_aside(folder, inputs=files_named(args))
        if isinstance(answer, str):
            refused[name] = answer
            continue
        outcomes.append(answer)
        verdict = answer.values.get("verdict")
        rows.append((name, f"{verdict}: {folder / 'report.html'}" if verdict else "failed"))
        if answer.failure:
            failed[name] = answer.failure
    levels = [outcome.values.get("verdict", "bad") for outcome in outcomes]
    worst = max(levels, key=LEVELS.index, default="bad")
    rows.insert(0, ("verdict", f"{worst}, at worst"))
    summary = {
        "verdict": worst,
        "recordings": [outcome.values for outcome in outcomes],
        "refused": refused,
    }
    if len(answers) > 1:
        clear_folder(args, args.output, batch=folders)
        write_json(args.output / "summary.json", summary)
    troubles = "\n".join(
        f"{len(causes)} of {len(answers)} recordings {verb}:"
        + "".join(f"\n  {name}: {cause}" for name, cause in causes.items())
        for verb, causes in (("were refused", refused), ("failed", failed))
        if causes
    )
    if refused:
        raise InputError(troubles)
    return outcomes[0] if len(answers) == 1 else Summary(summary, rows, troubles or None)


def _attempt(args: Namespace, task: tuple[Path, Path]) -> Summary | str:
    """The outcome, or why the recording was refused."""
    try:
        with speaking_in_flags(args):  # This may be a worker, outside the entry point's block.
            return _run_one(args, *task)
    except CheckError as error:
        return Summary({"input": {"source": task[0].name}, "failure": str(error)}, [], str(error))
    except (InputError, OSError) as error:
        return str(error)


def _with_absolute_paths(args: Namespace) -> Namespace:
    """A worker may have another working folder."""
    paths = {
        name: value.absolute() for name, value in vars(args).items() if isinstance(value, Path)
    }
    irf = {"irf": str(Path(args.irf).absolute())} if Path(args.irf).is_file() else {}
    return Namespace(**(vars(args) | paths | irf))


def _folders(recordings: list[Path], output: Path) -> list[Path]:
    """A folder for each recording, named after it, and numbered where names repeat."""
    if len(recordings) == 1:
        return [output]
    stems = Counter(path.stem.casefold() for path in recordings)
    numbered = max(stems.values()) > 1
    return [
        output / (f"{number}-{path.stem}" if numbered else path.stem)
        for number, path in enumerate(recordings, 1)
    ]
