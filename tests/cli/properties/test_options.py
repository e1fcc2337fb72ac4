"""Whatever any option of any command is given, the outcome is a result or a refusal."""

import argparse
import random
from pathlib import Path

import pytest

from sketchlidar_cli.main import make_parser
from tests.cli.properties.capped import run_capped

pytestmark = pytest.mark.thorough

MODEST = ["1", "2", "3", "0.5", "7.5", "64"]
LARGE = ["99999", "2147483648", "1e9", "1e15"]
ABSURD = ["0", "-1", "1e-7", "1e-300", "1e300", "nan", "inf", str(2**63), "9" * 23, "9" * 400]
FORMS = [
    "{}",
    "{}s",
    "{}ps",
    "{}mm",
    "{}%",
    "{}x2",
    "{0}x{0}",
    "0:{}",
    "-{}:50",
    "1,{}",
    "1,2,{}",
    "rx={}",
]
IRF_FORMS = ["gaussian:{}", "gaussian:{}ps", "tailed:{},3", "tailed:3,{}"]
WORDS = ["", " ", "auto", "all", "\x1b[2J", "\u0663", "\u00b2", "utf-16", "hex", "a" * 300]

# Each command runs as it stands in each of its lines. Later options override earlier ones.
PLAIN = "{}/scene.npz --irf gaussian:4 -m 3"
FIXED = "{}/cube.npy --irf {}/irf.npy --bin-width 8ps --engine fixed"
BOARD = "{}/scene.npz --irf gaussian:4 --engine board --port PORT"
CALIBRATED = "--surfaces auto --background {}/sketch.h5"
SCENARIO = "--window 0:16 --irf gaussian:1 --photons 50 --sbr 2 --trials 20 --bin-width 8ps"
SOUND = {
    "demo": ["-o out"],
    "run": [
        f"{PLAIN} --las -o out",
        f"{PLAIN} {CALIBRATED} -o out",
        f"{FIXED} --method coarse-em -o out",
    ],
    "sketch": [f"{line} -o out.h5" for line in (PLAIN, FIXED, BOARD)],
    "reconstruct": [
        f"{{}}/sketch.h5 --irf gaussian:4 {more} -o out" for more in ("--las", CALIBRATED)
    ],
    "simulate": [
        "--shape 2x2 -o out.npz",
        "--shape 2x2 --flux 1 --detector free-running --dead-time 300 -o out.npz",
    ],
    "info": ["{}/scene.npz", "{}/core.toml"],
    "validate": ["--window 0:100 -m 2 --trials 20", "{}/scene.npz --irf gaussian:4 -m 2"],
    "design": [f"{SCENARIO} -m 2", f"{SCENARIO} --precision 2"],
    "reproduce": ["circular-mean --trials 20"],
    "build": ["arty-a7 --shape 2x2 -m 1 -o out"],  # A Vivado project, so nothing is synthesized.
    "export": ["--shape 2x2 -m 1 -o out"],
    "capture": ["--port PORT --duration 100us --no-self-test -o out"],
    "check-tdc": ["--port PORT -o out"],
    "ports": [""],
    "virtual-board": ["icebreaker --pins {}/scene.npz"],
}

# These ask for work in proportion, and a large value rightly takes long.
PROPORTIONAL = {"trials", "frames", "duration", "photons"}
PROPORTIONAL_IN = {
    "simulate": {"shape", "cycles"},
    "design": {"window", "irf"},
    "validate": {"irf", "cycles"},
}
UNTIL_STOPPED = {("capture", "live", None), ("capture", "frames", "0")}
# No value here is an address that could be reached, or a file outside the test's own folders.
CONFINED = {
    "port": ["", "absent"],
    "scheduler": ["", " "],
    "socket": ["0", "-1", "65536", "99999", "9" * 23],
    "output": ["", "out", "a/b.h5", "a.npz", "a.toml", "a" * 300],
    "vcd": ["", "a/b.vcd", "a" * 300],
}


def commands():
    (group,) = (a for a in make_parser()._actions if isinstance(a, argparse._SubParsersAction))
    return group.choices


def parses(action, text):
    try:
        (action.type or str)(text)
    except (argparse.ArgumentTypeError, ValueError):
        return False
    return True


def values_for(name, action, files):
    """Values that the option's own parser takes, and one that it may not. None for a switch."""
    if action.nargs == 0:
        return [None]
    if action.dest in CONFINED:
        return CONFINED[action.dest]
    if action.choices:
        return [*action.choices, "other"]
    paths = [*map(str, sorted(files.iterdir())), "absent", "a" * 300]
    if action.type is Path:
        return paths
    proportional = action.dest in PROPORTIONAL | PROPORTIONAL_IN.get(name, set())
    numbers = MODEST + ABSURD + LARGE * (not proportional)
    forms = IRF_FORMS if action.dest == "irf" else FORMS[: 4 if action.type is None else None]
    texts = [form.format(number) for form in forms for number in numbers] + WORDS
    if action.dest == "duration":
        texts = [text for text in texts if text.removesuffix("s") not in MODEST]
    return [text for text in texts if parses(action, text)] + paths * (action.dest == "irf") + ["?"]


def variations(files, port, *, each, together=1):
    """For every option of every command, `each` lines that vary it and `together` - 1 others."""
    for name, parser in commands().items():
        options = [a for a in parser._actions if a.option_strings and a.dest != "help"]
        values = {
            action: [
                v
                for v in values_for(name, action, files)
                if (name, action.dest, v) not in UNTIL_STOPPED
            ]
            for action in options
        }
        options = list(filter(values.get, options))
        for action in options:
            # A seed for each, so that a new option leaves the others' values as they were.
            rng = random.Random(f"{name} {action.dest} {together}")
            for value in rng.sample(values[action], min(each, len(values[action]))):
                others = rng.sample(options, min(together - 1, len(options)))
                changes = [(action, value), *((a, rng.choice(values[a])) for a in others)]
                line = words(name, rng.choice(SOUND[name]), files, port)
                yield line + [a.option_strings[-1] + f"={v}" * (v is not None) for a, v in changes]


def words(name, line, files, port):
    return [name, *(w.replace("{}", str(files)).replace("PORT", port) for w in line.split())]


def wrong(outcome):
    """A check may fail, with status 1, only where one is made."""
    checks = outcome.argv[0] == "validate" or "--strict" in outcome.argv
    return outcome.capped or outcome.status not in (0, 2, *[1] * checks)


def check(files, port, lines, **options):
    sound = [words(name, line, files, port) for name in commands() for line in SOUND[name]]
    outcomes = run_capped([*sound, *lines], port=port, **options)
    faults = [o for o in outcomes[: len(sound)] if o.status == 2] + list(filter(wrong, outcomes))
    assert not faults, "\n".join(map(str, faults))
    assert {0, 2} <= {outcome.status for outcome in outcomes[len(sound) :]}


def test_one_value_of_each_option(files, port):
    check(files, port, variations(files, port, each=1))


@pytest.mark.slow
@pytest.mark.parametrize("together", [1, 3])
def test_many_values_of_each_option(files, port, together):
    lines = variations(files, port, each=8, together=together)
    check(files, port, lines, drawing=True)
