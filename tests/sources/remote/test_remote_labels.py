"""Labels beside the ids of rows that lie in a store."""

import h5py
import pandas as pd
from support import refined
from test_docs import run_examples
from test_recipes import RECIPES, VECTORS, write_shards

IDS = [f"doc {row}" for row in range(len(VECTORS))]


def test_the_recipe_for_s3(s3, tmp_path, monkeypatch):
    write_shards(s3.folder / "shards")
    s3.upload()
    monkeypatch.chdir(tmp_path)
    names = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_ENDPOINT_URL")
    for name, value in zip(names, s3.options.values(), strict=True):
        monkeypatch.setenv(name, value)
    run_examples(RECIPES["Data in S3"].replace("s3://corpus", s3.url))
    table = pd.read_parquet("s3-labels.parquet")
    assert [*table["id"]] == IDS and table["label"].nunique() == 64
    assert (table["file"][1501], table["row"][1501]) == (f"{s3.url}/shards/part-1.parquet", 1)


def test_no_signature_gets_into_the_labels(web, tmp_path):
    for number in range(2):
        with h5py.File(web.folder / f"{number}.h5", "w") as file:
            file["points"], file["id"] = VECTORS, IDS
    urls = [f"{web.url}/{number}.h5?signature=hush" for number in range(2)]
    refined(VECTORS, 5).write_labels(tmp_path / "out.csv", urls, keep=["id"])
    assert [*pd.read_csv(tmp_path / "out.csv")["id"]] == IDS * 2
    assert not any("hush" in path.read_text() for path in tmp_path.glob("out.csv*"))
