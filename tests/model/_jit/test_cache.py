"""Each run is a new process on a tiny package, whose kernel gives 2 * 3 + 1 for x = 2."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import sketchlidar

pytestmark = pytest.mark.thorough

SOURCES = {
    "__init__": "",
    "base": "ONE = 1\n",
    "constants": "from .base import ONE\nOFFSET = ONE\n",
    "unrelated": "VALUE = 1\n",
    "called": """
from sketchlidar._jit import compiled
@compiled()
def scaled(x):
    return 3 * x
""",
    "intrinsics": """
from numba.extending import intrinsic
@intrinsic
def combined(typing, a, b):
    return a(a, a), lambda context, builder, signature, values: builder.add(*values)
""",
    "kernel": """
from typing import TYPE_CHECKING
from sketchlidar._jit import compiled
from tiny import constants
from tiny.called import scaled
from tiny.intrinsics import combined
if TYPE_CHECKING:
    import tiny.unrelated
def later():
    import tiny.unrelated
@compiled()
def kernel(x):
    return combined(scaled(x), constants.OFFSET)
""",
}
RUN = """
import logging, sys
logging.basicConfig(level=logging.INFO)
import tiny.unrelated
from tiny.kernel import kernel
{meanwhile}
print({call}, "loaded" if kernel.stats.cache_hits else "compiled")
"""


class Package:
    def __init__(self, root):
        self.root, self.environment = root, {}
        (root / "tiny").mkdir()
        for name, source in SOURCES.items():
            (root / "tiny" / f"{name}.py").write_text(source)
        # The decorator is copied too, so that it can be edited.
        ours = Path(sketchlidar.__file__).parent
        shutil.copytree(ours / "_jit", root / "sketchlidar/_jit", ignore=lambda *_: ["__pycache__"])
        for name in "__init__.py", "__init__.pyi", "_released.py", "progress.py":
            shutil.copy(ours / name, root / "sketchlidar")

    def run(self, call="kernel(2)", meanwhile=""):
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA")}
        done = subprocess.run(
            [sys.executable, "-B", "-c", RUN.format(call=call, meanwhile=meanwhile)],
            cwd=self.root,
            env=inherited | self.environment,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        self.said = done.stderr
        return done.stdout.strip()

    def edit(self, name, old, new):
        """Keeping the time of the last change, as a copy or an archive may."""
        path = self.root / name
        before, source = path.stat(), path.read_text()
        assert old in source
        path.write_text(source.replace(old, new))
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))

    @property
    def cached(self):
        return sorted(self.root.glob("tiny/__pycache__/kernel.*"))


@pytest.fixture
def tiny(tmp_path):
    return Package(tmp_path)


@pytest.fixture
def warm(tiny):
    assert tiny.run() == "7 compiled"
    assert not tiny.said
    return tiny


def test_neither_a_touch_nor_an_unrelated_edit_costs_a_compilation(warm):
    warm.edit("tiny/unrelated.py", "1", "2")
    warm.edit("sketchlidar/_released.py", "MOVED = {", "MOVED =  {")
    for path in warm.root.rglob("*.py"):
        path.touch()
    assert warm.run() == "7 loaded"


@pytest.mark.parametrize(
    ("name", "old", "new", "answer"),
    [
        ("tiny/kernel.py", "scaled(x)", "scaled(4)", 13),
        ("tiny/called.py", "3", "4", 9),
        ("tiny/base.py", "1", "2", 8),
        ("tiny/intrinsics.py", "builder.add", "builder.sub", 5),
        ("sketchlidar/_jit/decorator.py", '"nogil": True', '"nogil": False', 7),
    ],
)
def test_an_edit_to_anything_compiled_in_is_noticed(warm, name, old, new, answer):
    warm.edit(name, old, new)
    assert warm.run() == f"{answer} compiled"
    assert len(warm.cached) == 1


def test_code_that_was_imported_before_an_edit_is_not_kept_as_the_new(tiny):
    pull = "import time; time.sleep(0.05); open('tiny/base.py', 'w').write('ONE = 2')"
    assert tiny.run(meanwhile=pull) == "7 compiled"
    assert tiny.run() == "8 compiled"


def flipped(data):
    """One bit of the machine code, which leaves a sound pickle."""
    at = data.index(b"\x7fELF" if sys.platform == "linux" else b"kernel") + 100
    return data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]


@pytest.mark.parametrize(
    "damage", [lambda data: b"", lambda data: data[:-99], lambda data: data[::-1], flipped]
)
def test_a_damaged_file_is_replaced(warm, damage):
    (path,) = warm.cached
    path.write_bytes(damage(path.read_bytes()))
    assert [warm.run(), warm.run()] == ["7 compiled", "7 loaded"]


def test_the_code_for_another_signature_is_not_run(warm):
    (for_int64,) = warm.cached
    assert warm.run("kernel(True)") == "4 compiled"
    (for_bool,) = set(warm.cached) - {for_int64}
    shutil.copy(for_bool, for_int64)
    assert warm.run() == "7 compiled"


def test_a_file_that_can_be_neither_read_nor_written_is_done_without(warm):
    (path,) = warm.cached
    path.unlink()
    path.mkdir()
    assert warm.run() == "7 compiled"
    assert "NUMBA_CACHE_DIR" in warm.said


def test_with_no_folder_to_write_in_it_runs_uncached_and_says_so_once(tiny):
    # Permissions do not stop root, but a file where each folder should be does.
    (blocked := tiny.root / "tiny" / "__pycache__").touch()
    tiny.environment = dict.fromkeys(("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME"), str(blocked))
    assert tiny.run() == "7 compiled"
    assert tiny.said.count("NUMBA_CACHE_DIR") == 1
    tiny.environment["NUMBA_CACHE_DIR"] = str(tiny.root / "elsewhere")
    assert [tiny.run(), tiny.run()] == ["7 compiled", "7 loaded"]


def test_a_slow_kernel_says_that_it_is_compiling_and_only_then(tiny):
    tiny.edit("tiny/kernel.py", "@compiled()", '@compiled(does="the sum")')
    assert tiny.run() == "7 compiled"
    assert "compiling the sum" in tiny.said
    assert tiny.run() == "7 loaded"
    assert not tiny.said
