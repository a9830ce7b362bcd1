"""What every suite shares: the data, the timing of us and of peers, and the report."""

from __future__ import annotations

import json
import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np

import incseed
from incseed import Seeder

from .peers import PEERS

BASELINE = "099430d"  # the first release: every row met every center
SECOND_RELEASE = "a470754"
_MOST_JUDGING_PRODUCTS = 10**12
_TARGET = re.compile(r" \((?:misses )?[≤≥] [^)]*\)")


@dataclass
class Timing:
    runs: list[float]
    results: list[Any] = field(default_factory=list)
    scaled: bool = False  # worked out from a run at another k

    @property
    def seconds(self) -> float:
        return statistics.median(self.runs)

    def __str__(self) -> str:
        text = f"{'~' * self.scaled}{figure(self.seconds)}"
        if len(self.runs) > 1:
            text += f" ({figure(min(self.runs))}–{figure(max(self.runs))})"
        return text


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 99.95 else f"{value:#.3g}" if value >= 1 else f"{value:#.2g}"


def timed(call: Callable[[int], Any], repeats: int) -> Timing:
    """Time `call(seed)` for the seeds 0, 1, ..."""
    timing = Timing([])
    for seed in range(repeats):
        started = time.perf_counter()
        timing.results.append(call(seed))
        timing.runs.append(time.perf_counter() - started)
    return timing


class Bench:
    def __init__(self, sets: dict[str, Path], folder: Path, repeats: int, peer_seconds: float):
        self.sparse = sets.pop("tfidf", None)
        self.sets = sets  # the dense files, which suites loop over
        self.folder = folder  # for the files that suites make, kept between runs
        self.elbow_sets = folder  # where the public sets with a known k are
        self.pictures = folder  # where plots go
        self.repeats = repeats
        self.peer_seconds = peer_seconds
        self.lines: list[str] = []  # the current suite's section of the manual
        self.missed: list[str] = []
        self._long_runs: dict[tuple[object, ...], Timing] = {}
        self._loaded: tuple[Path, np.ndarray] | None = None
        self._peer_runs: dict[tuple[Path, str], dict[int, Timing]] = {}

    def made(self, name: str, make: Callable[[], np.ndarray], **layout: Any) -> Path:
        """The file `name`.h5, written from `make()` unless it is there."""
        path = self.folder / f"{name}.h5"
        if not path.exists():
            with h5py.File(path.with_suffix(".part"), "w") as file:
                file.create_dataset("points", data=make(), **layout)
            path.with_suffix(".part").rename(path)
        return path

    def load(self, path: Path) -> np.ndarray:
        """The file's points in RAM, as float32. This also warms the page cache."""
        if self._loaded is None or self._loaded[0] != path:
            from incseed._sources import open_source

            self._loaded = None
            source = open_source(path)
            points = source.read(0, source.shape[0], np.empty(source.shape, source.working_dtype))
            source.close()
            self._loaded = (path, points.astype(np.float32, copy=False))
        return self._loaded[1]

    def ours(self, source: Any, k: int, repeats: int | None = None, **options: Any) -> Timing:
        """From opening the file to closing it. The results are the closed seeders."""

        def run(seed: int) -> Seeder:
            with Seeder(source, random_state=seed, **options) as seeder:
                seeder.take(k)
            return seeder

        if isinstance(source, Path):
            warm(source)
        return timed(run, repeats or self.repeats)

    def peer(self, name: str, path: Path, k: int, patience: float = 1) -> Timing:
        """One run of a peer; the result is its centers.

        If that would take longer than `patience` × `peer_seconds`, the time is scaled up from
        the largest k that does not, and there is no result.
        """
        peer = PEERS[name]
        runs = self._peer_runs.setdefault((path, name), {})

        def measure(count: int) -> Timing:
            if count not in runs:
                X = self.load(path).astype(peer.dtype, copy=False)
                peer.seed(X[:256], 2, 0)  # imports and thread pools are not the peer's work
                runs[count] = timed(lambda seed: peer.seed(X, count, seed), 1)
                if runs[count].seconds < 1.5:
                    runs[count] = timed(lambda seed: peer.seed(X, count, seed), self.repeats)
            return runs[count]

        if k in runs or peer.power != 1 or k <= 20:
            return measure(k)
        known = max(runs, default=20)
        per_center = measure(known).seconds / known
        if per_center * k <= patience * self.peer_seconds:
            return measure(k)
        affordable = int(patience * self.peer_seconds / per_center)
        if affordable > 3 * known:
            known = affordable
        return Timing([measure(known).seconds * k / known], scaled=True)

    def baseline(self, code: str, *arguments: object, commit: str = BASELINE) -> Any:
        """As `in_child`, with an earlier release as incseed."""
        return in_child(code, *arguments, package=self.release(commit))

    def release(self, commit: str) -> Path:
        """The folder with that version of the package, which is built from git on first use."""
        target = self.folder / f"incseed-{commit}"
        if not target.exists():
            with tempfile.TemporaryDirectory() as folder:
                archive = Path(folder, "incseed.tar.gz")
                export = ["git", "archive", "--prefix=incseed/", "-o", archive, commit]
                subprocess.run(export, check=True, cwd=Path(__file__).parent.parent)
                install = ["install", "--quiet", "--no-deps", "--target", target, archive]
                subprocess.run([sys.executable, "-m", "pip", *install], check=True)
        return target

    def cost(self, path: Path, centers: np.ndarray) -> float:
        """The sum of squared distances to the nearest center, over all rows."""
        with Seeder(self.load(path), init=centers) as seeder:
            return seeder.cost(exact=True)

    def mean_cost(self, path: Path, centers: np.ndarray) -> float:
        """The mean squared distance: over all rows or, if that is slow, always the same tenth."""
        X = self.load(path)
        rows = X[::10].copy() if X.size * len(centers) > _MOST_JUDGING_PRODUCTS else X
        with Seeder(rows, init=centers) as seeder:
            return seeder.cost(exact=True) / len(rows)

    def once(self, key: tuple[object, ...], call: Callable[[], Any]) -> Timing:
        """A long run that several suites need."""
        if key not in self._long_runs:
            self._long_runs[key] = timed(lambda _: call(), 1)
        return self._long_runs[key]

    def say(self, text: str, in_manual: bool = True) -> None:
        """The manual gets no targets, and no comparison with our own releases."""
        print(text + "\n", flush=True)
        if in_manual:
            self.lines += [_TARGET.sub("", text), ""]

    def table(
        self, header: Sequence[str], rows: Iterable[Sequence[object]], in_manual: bool = True
    ) -> None:
        lines = [header, ["---"] * len(header), *rows]
        self.say("\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines), in_manual)

    def at_least(self, what: str, value: float, target: float) -> str:
        """A table cell for a figure with a target."""
        return self._judge(what, value, value >= target, f"≥ {target:g}")

    def at_most(self, what: str, value: float, target: float) -> str:
        return self._judge(what, value, value <= target, f"≤ {target:g}")

    def _judge(self, what: str, value: float, met: bool, target: str) -> str:
        text = f"{value:.3f}" if 0.5 < value < 2 else figure(value)
        if isinstance(value, int):
            text = str(value)
        if not met:
            self.missed.append(f"{what}: {text}, target {target}")
        return f"{text} ({'' if met else 'misses '}{target})"


def in_child(code: str, *arguments: object, package: Path | None = None) -> Any:
    """Run code in a new process that imports incseed from `package`; parse the JSON it prints."""
    package = (package or Path(incseed.__file__).parent.parent).absolute()
    start = f"import sys; sys.path.insert(0, {str(package)!r})\n"
    command = [sys.executable, "-c", start + code, *map(str, arguments)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def timed_on_rows(call: Callable[[Any], Any], X: Any, seconds: float) -> Timing:
    """Time `call(X)`, whose time is linear in the rows; on fewer of them, if it would be long."""
    n = X.shape[0]
    rows = min(n, max(8192, 2**19 // X.shape[1]))  # on few values, faiss takes a far slower path
    while True:
        some = X if rows == n else X[:: n // rows][:rows].copy()
        taken = timed(lambda _, some=some: call(some), 1).seconds
        if rows == n or taken > seconds / 3:
            return Timing([taken * n / rows], scaled=rows < n)
        rows = min(max(int(rows * seconds / taken / 2), 2 * rows), n)


def evict(path: Path) -> None:
    """Drop a file from the page cache."""
    with open(path, "rb") as file:
        os.fsync(file.fileno())
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def warm(path: Path) -> None:
    with open(path, "rb", buffering=0) as file:
        buffer = bytearray(1 << 22)
        while file.readinto(buffer):
            pass
