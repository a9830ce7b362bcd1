"""The examples in the README and the manual run, and the reference is complete."""

import inspect
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import blobs

import incseed
from incseed._cli import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)


WITH_EXAMPLES = [  # the recipes need more files, and have a test of their own
    page for page in PAGES if EXAMPLE.search(page.read_text("utf-8")) and page.name != "recipes.md"
]


def run_examples(text, names=None):
    names = names or {"__name__": "example"}
    for language, code in EXAMPLE.findall(text):
        if language == "python":
            exec(compile(code, "example", "exec"), names)
        else:
            for words in (shlex.split(line, comments=True) for line in code.splitlines()):
                if words[:1] == ["incseed"]:
                    assert main(words[1:]) == 0
    return names


def write_customers(n=20_000):
    rng = np.random.RandomState(0)
    means = np.array([[26, 420, 14], [44, 1900, 6], [63, 640, 4], [37, 5200, 25]])
    spreads = np.array([[3, 90, 2.5], [4, 300, 1.5], [4, 150, 1], [5, 600, 3]])
    groups = rng.choice(4, n, p=[0.4, 0.3, 0.2, 0.1])
    values = np.rint(rng.normal(means[groups], spreads[groups]))
    table = pd.DataFrame(values, columns=["age", "spend", "visits"])
    table.assign(name="a customer").to_csv("customers.csv", index_label="id")


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_examples(page, write_h5, tmp_path, monkeypatch, capsys):
    write_h5(blobs(20_000, 8, clusters=12))
    monkeypatch.chdir(tmp_path)
    write_customers()
    run_examples(text := page.read_text("utf-8"))
    if page.name == "README.md":
        assert re.sub(r"[\d.]+ s,", "", capsys.readouterr().out) in re.sub(r"[\d.]+ s,", "", text)


def test_the_first_example_gives_the_same_result_when_it_runs_again(write_h5, monkeypatch):
    monkeypatch.chdir(write_h5(blobs(5000, 8, clusters=12)).parent)
    example = next(
        each for each in EXAMPLE.finditer(PAGES[0].read_text("utf-8")) if each[1] == "python"
    )
    first, second = (run_examples(example[0]) for _ in range(2))
    assert first["k"] == 12 and first["model"].centers.shape == (1000, 8)
    assert np.array_equal(first["model"].centers, second["model"].centers)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(
        r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")
    ):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings
            ]


def test_every_public_name_is_documented():
    text = "".join(
        (ROOT / "docs" / name).read_text("utf-8")
        for name in ("reference.md", "structures.md", "model.md")
    )
    names = [*incseed.__all__, *inspect.signature(incseed.Seeder).parameters]
    for owner in (
        incseed.Seeder,
        incseed.Clustering,
        incseed.MultiTree,
        incseed.SampleTree,
        incseed.MonotoneLSH,
    ):
        names += [name for name in dir(owner) if not name.startswith("_")]
    assert [name for name in names if not re.search(rf"`[^`\n]*\b{name}\b", text)] == []
