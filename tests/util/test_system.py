"""What the operating system provides."""

import ast
import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from support import run_python
from systems import WINDOWS, shell_words, windows_lacks

from incseed._util import system
from incseed._util.threads import usable_cpus

AWKWARD = ["a", "", "a b", "it's", "é & (x), y", "dir\\", "a b\\", 'say "x"', "$HOME %PATH% `!"]


def test_both_systems_define_the_same_names():
    def public_names(file):
        tree = ast.parse((Path(system.__file__).parent / file).read_text("utf-8"))
        names = {node.name for node in tree.body if isinstance(node, ast.FunctionDef)}
        names |= {node.targets[0].id for node in tree.body if isinstance(node, ast.Assign)}
        return {name for name in names if name[0] != "_"}

    assert public_names("posix.py") == public_names("windows.py") > {"replace", "STOP_SIGNALS"}


def test_threads_read_and_write_one_file_at_their_own_offsets():
    blocks = np.random.default_rng(0).integers(256, size=(200, 5000), dtype=np.uint8)
    blocks[:, :4] = list(b"\r\n\x1a\n")  # A file in text mode would change these.
    found = np.zeros_like(blocks)
    with system.scratch_file() as file, ThreadPoolExecutor(4) as pool:

        def copy(number):
            system.write_at(file.fileno(), blocks[number].data, number * 5000)
            return system.read_at(file.fileno(), found[number].data, number * 5000)

        assert set(pool.map(copy, np.random.default_rng(1).permutation(200).tolist())) == {5000}
    assert np.array_equal(found, blocks)


def test_offsets_beyond_4_gib_and_the_end_of_a_file(tmp_path):
    found = memoryview(bytearray(9))
    descriptor = system.create(tmp_path / "long", private=False)
    try:
        system.write_at(descriptor, b"abcdef", 2**32 + 5)
        assert system.read_at(descriptor, found, 2**32 + 3) == 8
        assert system.read_at(descriptor, found, 2**33) == 0
        system.resize(descriptor, 7)
    finally:
        os.close(descriptor)
    assert (bytes(found), (tmp_path / "long").read_bytes()) == (b"\0\0abcdef\0", bytes(7))


def test_a_transfer_longer_than_one_call():
    data = np.arange(2**23 + 77)  # It has just over 64 MiB.
    found = np.empty_like(data)
    with system.scratch_file() as file:
        system.write_at(file.fileno(), data.data, 3)
        assert system.read_at(file.fileno(), found.data, 3) == data.nbytes
    assert np.array_equal(found, data)


def test_a_failed_write_raises(tmp_path):
    (tmp_path / "input").write_bytes(b"old")
    with open(system.open_to_read(tmp_path / "input"), "rb") as file, pytest.raises(OSError):
        system.write_at(file.fileno(), b"new", 0)
    assert (tmp_path / "input").read_bytes() == b"old"


@pytest.mark.parametrize("fallocate", [True, False])
def test_reserved_space_reads_as_zeros(fallocate, monkeypatch):
    if not fallocate:
        monkeypatch.delattr(os, "posix_fallocate", raising=False)
    found = memoryview(bytearray(b"x" * 100_001))
    with system.scratch_file() as file:
        system.reserve(file.fileno(), 100_000)
        assert system.read_at(file.fileno(), found, 0) == 100_000
    assert found == bytes(100_000) + b"x"


@pytest.mark.parametrize("word", AWKWARD)
def test_a_quoted_word_comes_back_from_the_shell(word):
    assert shell_words(f"{system.quote(word)} next") == [word, "next"]
    (code,) = shell_words(system.quote(system.python_literal(word)))
    assert ast.literal_eval(code) == word
    assert not (WINDOWS and set(code) & set('"$%`!'))  # cmd or PowerShell would act on these.


@windows_lacks("control groups")
@pytest.mark.parametrize(
    ("files", "cpus", "memory"),
    [
        ({"cpu.max": "250000 100000", "memory.max": "5000"}, 3, 5000),
        ({"cpu.max": "max 100000", "memory.max": "max"}, 64, None),
        ({"cpu/cpu.cfs_quota_us": "200000", "cpu/cpu.cfs_period_us": "100000"}, 2, None),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64, None),
        ({"cpu/job/cpu.cfs_quota_us": "500", "cpu/job/cpu.cfs_period_us": "1000"}, 1, None),
        ({"memory/job/memory.limit_in_bytes": "7000"}, 64, 7000),
        ({"a/cpu.max": "400 100", "a/b/cpu.max": "900 100", "c/cpu.max": "100 100"}, 4, None),
    ],
)
def test_the_limits_of_control_groups(tmp_path, monkeypatch, files, cpus, memory):
    from incseed._util.system import posix

    files = files | {"own": "5:memory:/job\n4:cpu,cpuacct:/job\n0::/a/b\n", "meminfo": ""}
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(posix, "_CONTROL_GROUPS", tmp_path)
    monkeypatch.setattr(posix, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(posix, "_MEMORY_FIGURES", tmp_path / "meminfo")
    monkeypatch.setattr(posix, "_control_groups", posix._control_groups.__wrapped__)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    assert (usable_cpus(), posix.usable_memory.__wrapped__()) == (cpus, memory or physical)


def test_the_memory_is_that_of_the_machine():
    psutil = pytest.importorskip("psutil")
    assert 2**28 < system.usable_memory() < 10 * psutil.virtual_memory().total  # It includes swap.


def test_ctrl_c_is_heard_while_waiting_for_a_thread_and_still_waits_for_it():
    code = """
        import signal, threading, time
        from incseed._util.threads import leave_if_unwanted, run_each

        both, ended = threading.Barrier(2), []
        def work(_):
            both.wait()
            if threading.current_thread() is not threading.main_thread():
                time.sleep(0.1)
                signal.raise_signal(signal.SIGINT)  # So it arrives on this thread, as on Windows.
                try:
                    for _ in range(3000):
                        leave_if_unwanted()
                        time.sleep(0.01)
                except BaseException:
                    time.sleep(0.2)
                    ended.append("early")
        try:
            run_each(work, [0, 1], 2)
        except KeyboardInterrupt:
            print(*ended)
    """
    assert run_python(code).strip() == "early"
