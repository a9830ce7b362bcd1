"""Ctrl-C, fork and CPU affinity."""

import os
import pickle
import signal
import sys
import threading

import pytest
from support import Watched, blobs, rows_of, run_python
from systems import needs_fork

import incseed
from incseed import Seeder
from incseed._data.passes import local

X = blobs(60_000, 16, clusters=50, spread=0.01)


@pytest.mark.parametrize("n_threads", [1, 3])
@pytest.mark.parametrize("at_read", [20, 1200])
def test_ctrl_c_stops_a_pass_at_once_and_the_sequence_goes_on(n_threads, at_read, monkeypatch):
    monkeypatch.setattr(local, "_MOST_BLOCK_ROWS", 60)  # 1,000 reads a pass
    reads, sent = [], threading.Event()

    def on_read(start, stop):
        reads.append(start)
        if (
            len(reads) >= at_read
            and not sent.is_set()
            and threading.current_thread() is threading.main_thread()
        ):
            sent.set()
            sent.reads = len(reads)
            signal.raise_signal(signal.SIGINT)

    seeder = Seeder(Watched(X, on_read), random_state=0, n_threads=n_threads, memory_limit="2MiB")
    with pytest.raises(KeyboardInterrupt):
        seeder.take(1500)
    assert len(reads) - sent.reads <= (0 if n_threads == 1 else 300)
    assert not [thread for thread in threading.enumerate() if thread.name == "incseed"]
    seeder.take(1500)
    assert seeder.indices.tolist() == rows_of(X, 1500)


@pytest.mark.parametrize("trials", [1, 3])
def test_an_interrupt_at_any_line_leaves_the_sequence_and_the_checkpoint_whole(tmp_path, trials):
    points, package = X[:300, :3], os.path.dirname(incseed.__file__)
    options = {"random_state": 0, "n_local_trials": trials, "n_threads": 1}
    expected = rows_of(points, 12, n_local_trials=trials)

    def interrupted_at(place, visit):
        """Raise at that visit to that line; with no place, list the lines."""
        seeder, seen = Seeder(points, **options), []

        def trace(frame, event, argument):
            if event == "line":
                seen.append((frame.f_code.co_filename, frame.f_lineno))
                if seen[-1] == place and seen.count(place) == visit:
                    raise KeyboardInterrupt
            return trace if frame.f_code.co_filename.startswith(package) else None

        previous = sys.gettrace()
        sys.settrace(trace)
        try:
            seeder.take(6)
        except KeyboardInterrupt:
            pass
        finally:
            sys.settrace(previous)
        return seeder, seen

    lines = interrupted_at(None, 0)[1]
    places = sorted({line for line in lines if "_seeding" in line[0] or "_run" in line[0]})
    assert len(places) > 100
    for place in places:
        seeder = interrupted_at(place, min(2, lines.count(place)))[0]
        resumed = pickle.loads(pickle.dumps(seeder))
        for each in (seeder, resumed):
            each.take(12 - len(each.indices))
            assert each.indices.tolist() == expected, place


@needs_fork
def test_use_in_a_forked_child_after_use_in_the_parent(write_h5):
    code = """
        import os, signal, sys
        from incseed import Seeder
        seeder = Seeder(sys.argv[1], random_state=0, n_threads=3, memory_limit="2MiB")
        seeder.take(20)
        child = os.fork()
        signal.alarm(100)
        if child:
            assert os.waitpid(child, 0)[1] == 0
        seeder.take(280)
        fresh = Seeder(sys.argv[1], random_state=0, n_threads=3)
        assert (fresh.take(300) == seeder.centers).all()
        print(seeder.indices.tolist())
    """
    output = run_python(code, write_h5(X, chunks=(1000, 16), compression="gzip"))
    assert output.splitlines() == [str(rows_of(X, 300))] * 2


@pytest.mark.skipif(sys.platform == "darwin", reason="macOS has no affinity masks")
def test_a_one_cpu_affinity_mask(write_h5):
    code = """
        import psutil, sys
        psutil.Process().cpu_affinity(psutil.Process().cpu_affinity()[:1])
        from incseed import Seeder
        seeder = Seeder(sys.argv[1], random_state=0)
        seeder.take(100)
        print(seeder._run.seeding.scanner.n_threads, seeder.indices.tolist())
    """
    assert run_python(code, write_h5(X)).strip() == f"1 {rows_of(X, 100)}"


def test_importing_loads_no_heavy_package():
    code = """
        import sys, incseed
        heavy = {"dask", "distributed", "matplotlib", "pandas", "scipy", "sklearn", "tqdm"}
        print(*heavy & set(sys.modules))
    """
    assert run_python(code).strip() == ""
