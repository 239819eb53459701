"""The user's code behaves as it does outside risemu, and meets no other code in its process."""

import hashlib
import importlib
import pickle
import random
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest

from riscore import RunError, Scenario
from riscore.scenario.calling import OwnCode
from riscore.scenario.code import code_of_callable, read_code


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    yield
    for name in "util", "mine", "study":
        sys.modules.pop(name, None)


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(textwrap.dedent(text))
    importlib.invalidate_caches()


def read(place):
    return read_code("key", f"{Path(place).absolute() if place.endswith('.py') else place}:f")


def load(place, seed=0, key="key"):
    return OwnCode(Scenario().with_overrides({"run.seed": seed}), key, read(place))


IMPORTERS = {
    "at the top": ("util.py", "import util\ndef f(): return util.X"),
    "in a function": ("util.py", "def f():\n from util import X\n return X"),
    "by a string": ("util.py", "import importlib\nf = lambda: importlib.import_module('util').X"),
    "from a package": ("util/deep.py", "from util import deep\ndef f(): return deep.X"),
    "from an added folder": (
        "lib/util.py",
        "import os, sys\nsys.path.insert(0, os.path.join(os.path.dirname(__file__), 'lib'))\n"
        "def f():\n import util\n return util.X",
    ),
}


@pytest.mark.parametrize(("helper", "text"), IMPORTERS.values(), ids=IMPORTERS)
def test_each_file_gets_its_own_modules_and_its_hash_covers_them(helper, text, caplog):
    write({f"{name}/mine.py": text for name in "ab"} | {helper: "X = 0"})
    write({f"a/{helper}": "X = 1", f"b/{helper}": "X = 2"})
    first, second = load("a/mine.py"), load("b/mine.py")
    assert [first(), second(), first(), second()] == [1, 2, 1, 2]
    before = read("a/mine.py")
    write({f"a/{helper}": "X = 3"})
    assert read("a/mine.py").sha256 != before.sha256
    assert (first(), load("a/mine.py")()) == (1, 3)
    assert not caplog.records


def test_code_that_calls_another_folders_code_keeps_its_own_modules():
    text = "def f(inner=int):\n x = inner()\n import util\n return 10 * x + util.X"
    write({"a/mine.py": text, "b/mine.py": text, "a/util.py": "X = 1", "b/util.py": "X = 2"})
    outer = load("a/mine.py")
    assert [outer(lambda: load("b/mine.py")()) for _ in range(2)] == [21, 21]


def test_the_caller_keeps_its_modules_its_path_and_its_command_line():
    text = """
    import argparse, util
    parser = argparse.ArgumentParser()
    parser.add_argument("--x", default=10)
    f = lambda: util.X + parser.parse_args().x
    """
    write({"util.py": "X = 0", "a/util.py": "X = 1", "a/mine.py": text, "mine.py": text})
    before = sys.path[:], sys.argv[:], sys.meta_path[:]
    assert load("a/mine.py")() == 11
    util = importlib.import_module("util")
    assert util.X == 0
    util.X = 5
    assert (load("a/mine.py")(), load("mine.py")()) == (11, 15)
    assert sys.modules["util"] is util
    assert (sys.path, sys.argv, sys.meta_path) == before


@pytest.mark.parametrize("name", ["random", "colorsys", "numpy", "v1.2", "my design"])
def test_a_file_may_have_any_name_and_hides_no_library(name):
    text = "import colorsys, numpy, random\nf = lambda: (colorsys.ONE_THIRD, numpy.e, random.TWOPI)"
    write({f"a/{name}.py": text})
    assert load(f"a/{name}.py")() == (1 / 3, np.e, 2 * np.pi)


def test_the_hash_follows_imports_through_packages_and_not_the_folder_or_libraries():
    alone = "import numpy, riscore, json\nf = print"
    files = {"__init__": "", "mine": "from .steps import f", "steps": "from . import util\nf = 1"}
    write({f"study/{name}.py": text for name, text in files.items()})
    write({"study/util.py": "", "study/unused.py": "", "alone.py": alone, "a/unused.py": ""})
    assert read("alone.py").sha256 == hashlib.sha256(alone.encode()).hexdigest()
    code = read("study.mine")
    assert {held.module for held in code.imported} == {"study", "study.steps", "study.util"}
    assert code.own_sha256 == hashlib.sha256(files["mine"].encode()).hexdigest()
    write({"a/mine.py": "from util import f", "a/util.py": "f = print"})
    shutil.copytree("a", "b")
    assert read("a/mine.py").sha256 == read("b/mine.py").sha256


def test_a_callables_hash_covers_the_modules_that_it_uses():
    def lazy():
        import util

        return util.X

    write({"util.py": "X = 1"})
    util = importlib.import_module("util")
    before = [code_of_callable(f).sha256 for f in (lazy, lambda: util.X)]
    write({"util.py": "X = 2"})
    assert {code_of_callable(f).sha256 for f in (lazy, lambda: util.X)}.isdisjoint(before)


def test_an_import_that_parsing_cannot_see_is_warned_of(caplog):
    write({"a/util.py": "X = 1", "a/mine.py": "f = lambda: __import__('ut' + 'il').X"})
    assert load("a/mine.py")() == 1
    assert "util.py" in caplog.text


def test_the_recorded_text_runs_where_its_files_are_not():
    write({"a/mine.py": "from util import f", "a/util.py": "def f():\n return 1 / 0"})
    sent = pickle.dumps(read("a/mine.py"))
    shutil.rmtree("a")
    with pytest.raises(RunError, match=r'util\.py", line 2, in f\n +return 1 / 0'):
        OwnCode(Scenario(), "key", pickle.loads(sent))()


@pytest.mark.parametrize("normals", [1, 2])
def test_global_generators_follow_the_seed_the_purpose_and_the_time_alone(normals):
    text = """
    import random, numpy as np
    class f:
        def __init__(self, scenario): self.made = np.random.rand()
        def __call__(self): return self.made, np.random.randn(), np.random.rand(), random.random()
    """
    write({"mine.py": text})
    np.random.seed(0)  # noqa: NPY002
    np.random.randn(normals)  # noqa: NPY002 (they are made in pairs)
    before = random.getstate(), pickle.dumps(np.random.get_state())  # noqa: NPY002
    code = load("mine.py")
    assert code(at=1) == load("mine.py")(at=1) == code(at=1)
    others = code(at=1), code(at=2), load("mine.py", 1)(at=1), load("mine.py", key="other")(at=1)
    assert len({number for drawn in others for number in drawn[1:]}) == 12
    assert (random.getstate(), pickle.dumps(np.random.get_state())) == before  # noqa: NPY002


@pytest.mark.slow
def test_worker_processes_import_the_file_and_its_modules():
    text = """
    import multiprocessing, util
    def work(): return util.X
    def f():
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            return pool.apply_async(work).get(60)
    """
    write({"a/mine.py": text, "a/util.py": "X = 1", "util.py": "X = 0"})
    assert load("a/mine.py")() == 1


@pytest.mark.slow
def test_numbas_cache_of_the_users_function_loads_outside_risemu():
    write({"a/mine.py": "import numba, numpy\nf = numba.njit(cache=True)(lambda: numpy.ones(2))"})
    assert load("a/mine.py")().tolist() == [1, 1]
    outside = "import mine; mine.f(); print(sum(mine.f.stats.cache_hits.values()))"
    assert subprocess.check_output([sys.executable, "-c", outside], cwd="a") == b"1\n"
