"""Each front names an option in its own way, and never in the other's."""

import pickle
import re

import h5py
import numpy as np
import pytest
from support import blobs

from incseed import Seeder
from incseed._util.messages import message_of, option, printable

X = blobs(200, 3)
CASES = [  # a file, flags, the same as options, and what each front must say
    ("nan.npy", "", {}, "--on-missing skip", "on_missing='skip'"),
    ("zero.npy", "--normalize", {"normalize": True}, "so --normalize", "so normalize=True"),
    ("two.h5", "", {}, "with --dataset:", "with dataset=:"),
    (
        "two.h5",
        "--dataset a --weights b",
        {"dataset": "a", "sample_weight": "b"},
        "--weights 'b'",
        "sample_weight 'b'",
    ),
    ("text.csv", "", {}, "--columns a,b", "columns=['a', 'b']"),
    ("text.csv", "--transpose", {"transpose": True}, "out --transpose", "out transpose=True"),
    ("x.npy", "--memory-limit 9", {"memory_limit": 9}, "--memory-limit of", "memory_limit of"),
    ("x.npy", "--c 3", {"c": 3}, "--c belongs to --method rejection", "to method='rejection'"),
    ("x.npy", "--init nan.npy", {"init": X * np.nan}, "nan.npy has NaN", "init has NaN"),
    (
        "x.npy",
        "--checkpoint run.h5",
        {"checkpoint": "run.h5"},
        "--standardize, not no --standardize",
        "standardize=True, not standardize=False",
    ),
]


@pytest.mark.parametrize(("file", "flags", "options", "shell", "python"), CASES)
def test_a_refusal(command, tmp_path, file, flags, options, shell, python):
    for name, values in {
        "x": X,
        "nan": np.r_[X, [[np.nan] * 3]],
        "zero": X * (X[:, :1] > 0),
    }.items():
        np.save(name, values)
    with h5py.File("two.h5", "w") as two:
        two.update(a=X, b=X)
    (tmp_path / "text.csv").write_text("a,b,c\n1.5,2,x\n3,4.5,y\n")
    with Seeder("x.npy", standardize=True, checkpoint="run.h5") as seeder:
        seeder.take(1)
    status, _, errors = command(f"seed {file} -k 2 {flags}")
    assert status == 1 and shell in errors and not re.search(r"[a-z]=", errors)
    with pytest.raises(ValueError, match=re.escape(python)) as caught:
        Seeder(file, **options).take(2)
    assert " --" not in str(caught.value) and type(str(caught.value)) is str


def test_options_outlast_escaping_and_the_way_from_a_worker():
    error = OSError(28, printable("a\nb; raise " + option("memory_limit")))
    text = message_of(pickle.loads(pickle.dumps(error)))
    assert text == str(error) == "[Errno 28] a\\nb; raise memory_limit"
    assert text.spelled(lambda found: found.name.upper()).endswith("raise MEMORY_LIMIT")
