"""scikit-learn's own tests of its `KMeans`, run against ours. This is also their pytest plugin."""

from __future__ import annotations

import inspect
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any

from .harness import Bench

_TESTS = "sklearn.cluster.tests.test_k_means"
_outcomes: Counter[tuple[str, str]] = Counter()


def pytest_configure() -> None:
    import sklearn.cluster

    import incseed

    sklearn.cluster.KMeans = incseed.KMeans


def pytest_collection_modifyitems(items: list[Any]) -> None:
    """Leave out the tests of `MiniBatchKMeans` and of functions."""
    import incseed

    def is_ours(item: Any) -> bool:
        values = getattr(getattr(item, "callspec", None), "params", {}).values()
        classes = [value for value in values if hasattr(value, "fit")]
        if classes:
            return incseed.KMeans in classes
        return " KMeans(" in inspect.getsource(item.function)

    items[:] = filter(is_ours, items)


def pytest_runtest_logreport(report: Any) -> None:
    if report.when == "call":
        _outcomes[report.nodeid.split("::")[1].split("[")[0], report.outcome] += 1


def pytest_unconfigure() -> None:
    passed = sum(count for (_, outcome), count in _outcomes.items() if outcome == "passed")
    others = (f"{name} ({n})" for (name, outcome), n in _outcomes.items() if outcome != "passed")
    print(f"\n{passed} of {_outcomes.total()} pass. The others: {', '.join(others)}.")


def run(bench: Bench) -> None:
    start = f"import sys, pytest; sys.path.insert(0, {str(Path(__file__).parent.parent)!r}); "
    options = ["-q", "--tb=line", "-p", __name__, "-p", "no:cacheprovider", "--pyargs", _TESTS]
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-c", start + "pytest.main()", *options]
        done = subprocess.run(command, cwd=folder, check=True, stdout=subprocess.PIPE, text=True)
    print(done.stdout)
    bench.say(done.stdout.splitlines()[-1])
