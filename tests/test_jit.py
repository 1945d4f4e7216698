"""The kernel cache never serves old code. Each `run` is a new process on a copy of the compiler's files."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np
import pytest

import hdt_pp
from hdt_pp._jit import inner_kernel, kernel, overloaded
from hdt_pp._jit.fingerprint import COMPILER_FILES

PACKAGE = Path(hdt_pp.__file__).parent
HEAD = """
from typing import NamedTuple
import numpy as np
from hdt_pp._jit import inlined_kernel, inner_kernel, kernel, lean_kernel, overloaded
"""
RUNNER = """
import json, sys
from numba.core import event
with event.install_recorder("numba:compile") as seen:
    import main
    found = eval(sys.argv[1], vars(main))
functions = [happened.data["dispatcher"].py_func for _, happened in seen.buffer]
print(json.dumps([found, sorted({f.__name__ for f in functions if "numba" not in str(f.__module__)})]))
"""


class Project:
    """Modules beside an hdt_pp that has only the compiler's files, and so imports quickly."""

    def __init__(self, folder, **modules):
        self.folder, self.cache = folder, folder / "cache"
        for pattern in COMPILER_FILES:
            for path in PACKAGE.glob(pattern):
                copy = folder / path.relative_to(PACKAGE.parent)
                copy.parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(path, copy)
        (folder / "hdt_pp/__init__.py").touch()
        for name, text in modules.items():
            (folder / f"{name}.py").write_text(HEAD + text)

    def edit(self, name, old, new):
        text = (self.folder / name).read_text()
        assert old in text
        (self.folder / name).write_text(text.replace(old, new))

    def run(self, expression="results()"):
        environment = {**os.environ, "NUMBA_CACHE_DIR": str(self.cache), "PYTHONPATH": str(self.folder)}
        environment["PYTHONHASHSEED"] = "0"  # numba's symbols depend on the order of a set
        command = [sys.executable, "-B", "-c", RUNNER, expression]
        done = subprocess.run(command, cwd=self.folder, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        found, self.compiled = json.loads(done.stdout)
        self.messages = done.stderr
        return found


KINDS = """
class Shape(NamedTuple):
    rows: np.ndarray
    gain: float

class Adder(Shape):
    pass

class Scaler(Shape):
    pass

class Offset(NamedTuple):
    by: float

class Pair(NamedTuple):
    first: Shape
    second: Shape

@overloaded
def law(kind, x): ...
"""
FORMS = """
from kinds import *

@law.form(Adder)
@inlined_kernel
def added(kind, x):
    return x + kind.gain

@law.form(Scaler)
@inner_kernel
def scaled(kind, x):
    kind.rows[0] = x
    return x * kind.gain

@law.form(Offset)
def lowered(kind, x):
    return x - kind.by

@law.form(Pair)
def chained(kind, x):
    return law(kind.second, law(kind.first, x))
"""
CALLERS = """
from forms import *

adder, scaler = Adder(np.zeros(1), 3.0), Scaler(np.zeros(1), 3.0)
FIXED = Offset(2.0)

@lean_kernel
def one(kind, x):
    return law(kind, x)

@lean_kernel
def both(kinds):
    return law(kinds[0], 10), law(kinds[1], x=10.0)

@kernel
def made_inside(x):
    return law(Offset(1.0), x)

@kernel
def from_constant(x):
    return law(FIXED, x)

def results():
    given = [one(kind, 10.0) for kind in (adder, scaler, Pair(adder, scaler), Pair(scaler, adder))]
    return [*given, *both((adder, scaler)), made_inside(10.0), from_constant(10.0), scaler.rows[0]]
"""


def test_an_overloaded_kernel_takes_the_form_of_its_class_and_follows_edits(tmp_path):
    project = Project(tmp_path, kinds=KINDS, forms=FORMS, main=CALLERS)
    assert project.run("one(adder, 10.0)") == 13
    assert project.compiled == ["added", "one"]
    assert project.run() == [13, 30, 39, 33, 13, 30, 9, 8, 10]
    assert "added" in project.compiled  # for the whole number
    assert project.run() == [13, 30, 39, 33, 13, 30, 9, 8, 10]
    assert project.compiled == []

    project.edit("forms.py", "x * kind.gain", "x * kind.gain * 2")
    project.edit("forms.py", "x - kind.by", "kind.by - x")
    assert project.run("one(adder, 10.0)") == 13
    assert project.compiled == []
    assert project.run() == [13, 60, 78, 63, 13, 60, -9, -8, 10]


class Point(NamedTuple):
    x: float


class Unknown(Point):
    pass


@overloaded
def size(point): ...


@size.form(Point)
def _size(point):
    return abs(point.x)


@kernel
def size_of(point):
    return size(point)


def test_a_class_without_a_form_is_refused():
    assert size_of(Point(-2.0)) == 2
    with pytest.raises(numba.TypingError, match="size has no form for Unknown"):
        size_of(Unknown(-2.0))


def test_two_classes_of_one_name_are_refused():
    with pytest.raises(TypeError, match="already has a form for a class named Point"):
        size.form(type("Point", (Point,), {}))(_size)


LAWS = """
GAIN = 2.0
TABLE = np.array([1.0, 2.0])
RECORD = np.dtype([("a", float), ("b", float)])

class Band(NamedTuple):
    low: float
    high: float

@inner_kernel
def in_tuple(x):
    return x + 1

@inlined_kernel
def in_text(x):
    return x + 2

@inner_kernel
def difference(a, b):
    return a - b

@inner_kernel
def with_default(x, more=3.0):
    return x + more
"""
HELPERS = """
from numba.extending import intrinsic

@intrinsic
def combined(context, x, y):
    return x(x, y), lambda context, builder, call, values: builder.fmul(*values)
"""
USERS = """
import laws
from helpers import combined

ALL = (laws.in_tuple, laws.in_text)

def generated(law):
    names = {"law": law}
    exec("def step(x): return law(x)", names)
    return inner_kernel(names["step"])

first, second = generated(laws.in_text), generated(laws.with_default)

@kernel
def by_tuple(x): return ALL[0](x)
@kernel
def by_text(x): return first(x)
@kernel
def by_constant(x): return laws.GAIN * x
@kernel
def by_array(x): return laws.TABLE[1] * x
@kernel
def by_intrinsic(x): return combined(x, 4.0)
@kernel
def by_keyword(x): return laws.difference(a=x, b=1.0)
@kernel
def by_default(x): return second(x)
@kernel
def by_class(x): return laws.Band(x, 1.5).high
@kernel
def by_both(x): return first(x), second(x)
@kernel
def by_record(rows): return rows[0].a
@kernel
def untouched(x): return -x

def results():
    kernels = by_tuple, by_text, by_constant, by_array, by_intrinsic, by_keyword, by_default, by_class
    record = by_record(np.array([5.0, 6.0]).view(laws.RECORD))
    return {**{k.__name__: k(10.0) for k in (*kernels, untouched)}, "by_record": record}
"""
# Each kernel, the edit that only it can see, and its result before and after.
EDITS = {
    "by_tuple": ("laws.py", "x + 1", "x - 1", 11, 9),
    "by_text": ("laws.py", "x + 2", "x + 7", 12, 17),
    "by_constant": ("laws.py", "GAIN = 2.0", "GAIN = 5.0", 20, 50),
    "by_array": ("laws.py", "[1.0, 2.0]", "[1.0, 6.0]", 20, 60),
    "by_intrinsic": ("helpers.py", "fmul", "fdiv", 40, 2.5),
    "by_keyword": ("laws.py", "(a, b):\n    return a - b", "(b, a):\n    return b - a", 9, -9),
    "by_default": ("laws.py", "more=3.0", "more=4.0", 13, 14),
    "by_class": ("laws.py", "low: float\n    high", "high: float\n    low", 1.5, 10),
    "by_record": ("laws.py", '("a", float), ("b", float)', '("b", float), ("a", float)', 5, 6),
}


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path, laws=LAWS, helpers=HELPERS, main=USERS)


def test_every_edit_changes_the_result_under_a_warm_cache(project):
    before = {name: edit[3] for name, edit in EDITS.items()} | {"untouched": -10}
    assert project.run() == before
    assert project.messages.count("compiling its solvers") == 1
    project.edit("laws.py", "GAIN =", "# Lines that move are no change.\nGAIN =")
    assert project.run() == before
    assert (project.compiled, project.messages) == ([], "")

    for edit in EDITS.values():
        project.edit(*edit[:3])
    assert project.run() == {name: edit[4] for name, edit in EDITS.items()} | {"untouched": -10}
    assert "untouched" not in project.compiled


def test_kernels_of_one_name_from_two_processes_stay_apart(project):
    assert project.run("by_text(10.0)") == 12
    assert project.run("by_default(10.0)") == 13
    assert project.run("by_both(10.0)") == [12, 13]
    assert project.compiled == ["by_both"]


VECTORS = """
from hdt_pp.powerflow import lanes
from hdt_pp.switching import simd

@inner_kernel
def add_twice(out, values):
    simd.add_scaled(out, values, 2.0)

@lean_kernel
def by_simd(out, values):
    add_twice(out, values)
    return out[0]

@lean_kernel
def by_operator(rows):
    return lanes.lane_of(lanes.load(rows, 0) + 1.0, 0)

def results():
    return by_simd(np.zeros(simd.ROWS), np.full(simd.ROWS, 6.0)), by_operator(lanes.zeros(1) + 6)
"""


def test_an_edit_of_the_packages_vector_code_changes_the_result(tmp_path):
    project = Project(tmp_path, main=VECTORS)
    assert project.run() == [12, 7]
    project.edit("hdt_pp/switching/simd.py", "builder.fmul", "builder.fdiv")
    assert project.run() == [3, 7]
    project.edit("hdt_pp/powerflow/lanes.py", "b.fadd", "b.fsub")
    assert project.run() == [3, 5]


def test_only_the_compilers_files_extend_numba():
    listed = {path for pattern in COMPILER_FILES for path in PACKAGE.glob(pattern)}
    extends = re.compile(
        r"llvmlite|numba\.core|numba\.extending(?! import register_jitable$)|njit", re.MULTILINE
    )
    assert {path for path in PACKAGE.rglob("*.py") if extends.search(path.read_text("utf-8"))} <= listed


def test_a_cache_that_cannot_be_written_does_not_stop_a_run(project):
    project.cache = project.folder / "laws.py" / "cache"  # below a file, which holds for root too
    assert project.run("by_text(10.0)") == 12
    assert project.messages.count("Set NUMBA_CACHE_DIR") == 1


def test_a_file_cut_short_is_compiled_again(project):
    project.run("by_text(10.0)")
    for path in project.cache.rglob("*.nbc"):
        path.write_bytes(path.read_bytes()[:200])
    assert project.run("by_text(10.0)") == 12
    assert project.compiled == ["by_text", "in_text", "step"]


def test_a_closure_is_refused():
    gain = 2.0
    with pytest.raises(TypeError, match="closure"):
        kernel(lambda x: gain * x)


@pytest.mark.parametrize("value", [[1.0], np.arange(4.0)[::2], np.zeros(200_000)])
def test_a_value_that_the_cache_cannot_keep_is_refused(value):
    names = {"value": value}
    exec("def first(): return value[0]", names)
    with pytest.raises(TypeError, match="cannot see a change"):
        kernel(names["first"])()


def test_python_cannot_call_an_inner_kernel():
    with pytest.raises(TypeError, match="Only another kernel"):
        inner_kernel(lambda x: x)(1.0)
