"""A fault in the cache of machine code costs a compilation and no more."""

import errno
import os
import resource
import runpy
import shutil
import subprocess
import sys

import numba
import pytest

from naming import lines_naming
from riscore import InputError
from riscore.compiling import _checksum, check_compiler, internals, is_on_disk, kernel
from riscore.compiling.clock import now_ns

SOURCE = """
from riscore.compiling import inner, kernel

@inner
def double(x):
    return 2 * x

@kernel
def triple(x):
    return double(x) + x
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Define the kernel afresh, as a new process would."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "tiny.py").write_text(SOURCE)
    return lambda: runpy.run_path(str(tmp_path / "tiny.py"), run_name=__name__)["triple"]


def compiles(triple, x=5):
    """Whether a call, which must give the right result, had to compile."""
    assert triple(x) == 3 * x
    return not triple.stats.cache_hits


def spoil_machine_code(data):
    start = max(data.find(b"\x7fELF"), 0) + 64
    return data[:start] + b"\xcc" * 200 + data[start + 200 :]


DAMAGE = {
    "empty": lambda data: b"",
    "cut short": lambda data: data[: len(data) // 2],
    "zeros": lambda data: bytes(len(data)),
    "text": lambda data: b"not a pickle\n",
    "overwritten inside": spoil_machine_code,
}


@pytest.mark.slow
@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_file_costs_one_compilation(load, tmp_path, suffix, damage):
    assert compiles(load())
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(DAMAGE[damage](file.read_bytes()))
    assert compiles(load())
    assert not compiles(load())


def test_the_code_of_another_signature_is_not_run(load, tmp_path):
    assert compiles(load(), 5)
    assert compiles(load(), 0.5)
    shutil.copy(*sorted(tmp_path.rglob("*.nbc")))
    assert compiles(load(), 0.5)


@pytest.mark.parametrize("room", [1, 2000], ids=["for nothing", "for the index"])
def test_a_full_disk_costs_a_compilation(load, tmp_path, room):
    triple, limits = load(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        result = triple(5)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert result == 15
    assert not list(tmp_path.rglob("*.nbc*"))
    assert compiles(load())
    assert not compiles(load())


def test_a_folder_that_is_lost_after_the_import(load, tmp_path):
    triple = load()
    shutil.rmtree(tmp_path / "cache")
    (tmp_path / "cache").touch()
    assert compiles(triple)


def test_a_kernel_is_on_disk_once_any_process_has_compiled_it(load):
    assert not is_on_disk(load())
    assert compiles(load())
    assert is_on_disk(load())


def test_a_numba_without_the_private_interfaces_still_compiles_and_caches(load, monkeypatch):
    for module in "options", "serialize":
        monkeypatch.setitem(sys.modules, f"numba.core.{module}", None)
    assert internals.uncounted.__wrapped__() == {}
    monkeypatch.setattr(internals, "uncounted", dict)
    first, second = load(), load()
    monkeypatch.undo()
    assert compiles(first)
    assert not compiles(second)


def test_a_kernel_reads_the_same_clock(load):
    read = kernel(lambda: now_ns())
    assert now_ns() <= read() <= now_ns()


def test_no_folder_can_be_written_to(load, monkeypatch):
    def read_only(*_, **__):
        raise OSError(errno.EROFS, os.strerror(errno.EROFS))

    monkeypatch.setattr(os, "makedirs", read_only)
    assert compiles(load())
    assert compiles(load())


def test_an_edit_beside_a_kernel_compiles_it_again(load, tmp_path):
    assert compiles(load())
    (tmp_path / "callee.py").write_text("FACTOR = 4\n")
    _checksum.cache_clear()
    assert compiles(load())


def test_a_kernel_refuses_to_run_without_the_compiler(load, monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    triple = load()
    with pytest.raises(InputError, match="NUMBA_DISABLE_JIT"):
        triple(5)


@pytest.mark.parametrize("value", ["0", "", "no"])
def test_values_that_leave_the_compiler_on(monkeypatch, value):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", value)
    assert check_compiler() is None


@pytest.mark.slow
def test_the_check_refuses_without_importing_numba():
    program = "import sys; sys.modules['numba'] = None; import riscore.compiling as c; "
    done = subprocess.run(
        [sys.executable, "-c", program + "c.check_compiler()"],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        capture_output=True,
        text=True,
    )
    assert lines_naming(done.stderr, "InputError:", "NUMBA_DISABLE_JIT")
