import gzip
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from incseed import Seeder
from incseed._sources import open_source
from incseed._sources.backends.csv import parser
from incseed._sources.backends.csv.table import read_csv_centers

NUMBERS = [[1.75, 1055.25, 31], [-1.5, 82, 1262], [0.125, 7, 45]]
ROWS = "1.75,1055.25,31\n-1.5,82,1262\n0.125,7,45\n"
CLEAN = "höhe,weight,age\n" + ROWS
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
SAME = {
    "clean": CLEAN,
    "no header": ROWS,
    "no last line end": CLEAN[:-1],
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    **{
        code: CLEAN.encode(code)
        for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "mark and no header": ROWS.encode("utf-8-sig"),
    "shift-jis": f"身長,体重,年齢\n{ROWS}".encode("shift-jis"),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "aligned": "  " + CLEAN.replace(",", "   "),
    "spaces after commas": CLEAN.replace(",", ", "),
    "decimal commas": GERMAN,
    "decimal commas and no header": GERMAN.partition("\n")[2],
    "quoted decimal commas": '"' + GERMAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "thousands points": GERMAN.replace("1055", "1.055").replace("1262", "1.262"),
    "thousands spaces": GERMAN.replace("1055", "1\u00a0055"),
    "thousands commas": CLEAN.replace("1055.25", '"1,055.25"').replace("1262", '"1,262"'),
    "minus sign": CLEAN.replace("-", "−"),
    "declared separator": "sep=;\n" + GERMAN,
    "title": "Survey of 2024, final\n\n" + CLEAN,
    "title and no header": "Survey 2024\n" + ROWS,
    "padded remarks": "Survey,,\nRows,3,\nExported,2024-01-02,\n,,\n" + CLEAN,
    "groups above names": "body,,time\n" + CLEAN,
    "units": CLEAN.replace("\n", "\nm,kg,years\n", 1),
    "comments": "# made by hand\n# höhe,weight,age\n" + ROWS + "# the end\n",
    "blank rows": CLEAN.replace("\n", "\n\n  \n,,\n"),
    "separator at the end": CLEAN.replace("\n", ",\n"),
    "separator at the end of rows": "a,b,c\n" + ROWS.replace("\n", ",\n"),
    "full-width digits": CLEAN.replace("1.75", "１．７５"),
    "capitals": CLEAN.upper(),
    "stray bytes": b"\xff\0\n" + CLEAN.encode(),
    "fence": f"```csv\n{CLEAN}```\n",
    "counted columns": "0,1,2\n" + ROWS,
}


@pytest.fixture
def saved(tmp_path):
    def save(content, name="a.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


@pytest.mark.parametrize("form", SAME)
def test_as_people_save_it(form, saved, table_of):
    assert table_of(saved(SAME[form])).tolist() == NUMBERS
    assert read_csv_centers(saved(SAME[form]))[0].tolist() == NUMBERS


@pytest.mark.parametrize(
    "form",
    [
        "utf-16",
        "cp1252",
        "title",
        "groups above names",
        "capitals",
        "stray bytes",
        "units",
        "comments",
    ],
)
def test_names(form, saved, table_of):
    found = table_of(saved(SAME[form]), columns=["age", "höhe"])
    assert_array_equal(found, np.array(NUMBERS)[:, [2, 0]])


WRITERS = {
    "a.csv": lambda frame, path: frame.to_csv(path, index=False),
    "a.TSV.gz": lambda frame, path: frame.to_csv(path, index=False, sep="\t", header=False),
    "de.csv": lambda frame, path: frame.to_csv(path, index=False, sep=";", decimal=","),
    "polars.csv": lambda frame, path: pl.DataFrame(frame.to_numpy()).write_csv(path),
    "numpy.txt": lambda frame, path: np.savetxt(path, frame, header="a b c d e f"),
    "no suffix": lambda frame, path: np.savetxt(path, frame, delimiter=","),
}


@pytest.mark.parametrize("name", WRITERS)
def test_as_libraries_write_it(name, tmp_path, assert_seeds_as):
    values = np.random.default_rng(0).normal(size=(1500, 6))
    WRITERS[name](pd.DataFrame(values), tmp_path / name)
    assert_seeds_as(tmp_path / name, values, memory_limit="1MiB")


@settings(max_examples=20)
@given(
    st.lists(
        st.tuples(st.text('a ,;"\n#1', max_size=6), st.floats(allow_infinity=False), st.integers()),
        min_size=1,
        max_size=30,
    ),
    st.sampled_from([(",", "."), (";", ","), ("\t", ".")]),
    st.integers(1, 200),
)
def test_text_beside_numbers_across_blocks(tmp_path_factory, table_of, rows, marks, block):
    path = tmp_path_factory.getbasetemp() / "mixed.csv"
    frame = pd.DataFrame([("first", 0.5, 1), *rows], columns=["text", "x", "n"])
    frame[["x", "text", "n"]].to_csv(path, index=False, sep=marks[0], decimal=marks[1])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(parser, "_BLOCK_CHARACTERS", block)
        assert_array_equal(table_of(path, columns=["x", "n"]), frame[["x", "n"]].astype(float))


def test_a_stray_mark_in_quotes_is_no_separator(tmp_path, table_of):
    (tmp_path / "stray.csv").write_text('x,text,n\n0.5,first,1\n0.0,"\n;",0\n')
    assert_array_equal(table_of(tmp_path / "stray.csv", columns=["x", "n"]), [[0.5, 1], [0, 0]])


def test_columns_as_points(saved, table_of):
    found = table_of(saved(GERMAN), transpose=True, columns=[2, 0])
    assert_array_equal(found, np.transpose(NUMBERS)[:, [2, 0]])
    with pytest.raises(ValueError, match="'gene' .* cannot be a point"):
        table_of(saved("gene,a\nTP53,1\nMYC,5\n"), transpose=True)


def test_missing_values_and_truth(saved, table_of):
    found = table_of(saved("a,b,c\nNA,n/a,NULL\n1,,True\n#N/A,nan,false\n2,3,4\n"))
    assert_array_equal(found, [[np.nan] * 3, [1, np.nan, 1], [np.nan, np.nan, 0], [2, 3, 4]])


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("x\n1\n2\n", [[1], [2]]),
        ("1.5\n2.5\n", [[1.5], [2.5]]),
        ("Title\nx\n1.5\n", [[1.5]]),
        ("1,2,4\n", [[1, 2, 4]]),
        ("1,2,3\n4,5,6\n", [[1, 2, 3], [4, 5, 6]]),
        ("1,2,3\n4.5,5.5,6.5\n", [[1, 2, 3], [4.5, 5.5, 6.5]]),
        ("id,400,410,420\n7,1,5,2\n9,2,6,2\n", [[7, 1, 5, 2], [9, 2, 6, 2]]),
        ('"a","b"\n"7",1,5\n"9",2,6\n', [[7, 1, 5], [9, 2, 6]]),
    ],
)
def test_small_tables(content, expected, saved, table_of):
    assert table_of(saved(content)).tolist() == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("a,b\n", "header, but no rows"),
        ("x,name,y\n1,Ann,2\n3,Bo,4\n", r"'name' \(text.*columns=\['x', 'y'\]"),
        ("1,Ann,2\n3,Bo,4\n", "text.*columns="),
        (CLEAN + "1,2\n", "line 5 .* 2 cells"),
        (CLEAN + "1,2,3,4\n", "line 5 .* 4 cells"),
        ("1,2\n" + ROWS, "line 1 .* 2 cells"),
        (CLEAN.replace("1.75", "about 1.75"), "line 2 .*'about 1.75' in column 'höhe'"),
        (ROWS.replace("1.75", "about 1.75"), "line 1 .*'about 1.75' in column 0"),
        (CLEAN.replace("1.75", "#DIV/0!"), "line 2 .*#DIV/0!"),
        (CLEAN.replace("82", "2020_01"), "line 3 .*2020_01"),
        (CLEAN.replace("-1.5", "(1.5)"), r"line 3 .*\(1.5\)"),
        (GERMAN.replace("0,125", "0.125"), "line 4 .*decimal comma"),
        ("a;b\n1,234;5\n2,500;7\n", "'1,234', whose comma could mark decimals or thousands"),
        ("height\n1,5\n2,25\n", "one column with decimal commas, or two"),
        ("0,1,2\n5,5,1\n7,2,0\n", "could be a header or a point"),
        ("2019,2020,2021\n" + "0.5,1.5,2.5\n" * 9, "could be a header or a point"),
        (CLEAN + '1,2,"3\n4,5,6\n', "line 5 .*quotation mark"),
    ],
)
def test_refusals(content, message, saved):
    with pytest.raises(ValueError, match=message):
        open_source(saved(content))


def test_a_cut_gzip_file(saved):
    with pytest.raises(OSError, match="truncated"):
        open_source(saved(gzip.compress(CLEAN.encode())[:-9], "a.csv.gz"))


def test_a_column_that_numbers_the_rows(points, tmp_path):
    path, frame = tmp_path / "a.csv", pd.DataFrame(points)
    for numbered, name in ((frame[::2], "Unnamed: 0"), (frame.rename_axis("id"), "id")):
        numbered.to_csv(path)
        with pytest.warns(UserWarning, match=f"'{name}' .* number the rows.*columns="):
            assert Seeder(path).take(1).shape == (1, 7)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert Seeder(path, columns=slice(1, None)).take(1).shape == (1, 6)


def test_a_row_of_totals(saved):
    with pytest.warns(UserWarning, match="last row .* sum of the others"):
        Seeder(saved(CLEAN + "0.375,1144.25,1338\n"))


def test_many_files_are_parsed_once(points, tmp_path, assert_seeds_as, monkeypatch):
    for number, part in enumerate(np.array_split(points, 20)):
        np.savetxt(tmp_path / f"{number:02}.csv", part, delimiter=",")
    parsed, blocks = [], parser.CsvParser.blocks
    monkeypatch.setattr(
        parser.CsvParser, "blocks", lambda self, at: parsed.append(self.path) or blocks(self, at)
    )
    assert_seeds_as(tmp_path / "*.csv", points.astype(float))
    assert len(parsed) == 20


def test_centers_are_found_by_name(saved):
    centers, names, _ = read_csv_centers(saved("note;X1 ;row;x0\nbig;2,5;7;1\n"))
    assert (centers.tolist(), names) == ([[1, 2.5]], None)
    centers, names, _ = read_csv_centers(saved("row,a,b\n7,1,2\n"))
    assert (centers.tolist(), names) == ([[1, 2]], ["a", "b"])
    with pytest.raises(ValueError, match="'x2' where x1 should follow"):
        read_csv_centers(saved("x0,x2\n1,2\n"))
    with pytest.raises(ValueError, match="'id' .* counts the rows"):
        read_csv_centers(saved("id,a\n1,5\n2,7\n3,4\n"))


@pytest.mark.parametrize(
    "content",
    [
        "0.4,green tea,tea\n0.3,tea,1 2 3\n",
        '0.4,60.0,"a,b"\n0.3,100.0,12 Main St\n',
        "x,y,s,n\n0.4,-9.5,green tea,2\n0.3,-6.5,(555) 123,2\n",
        "x\ts\tt\n0.4\t1 2 3\t[1]\n0.3\t1 2 3\t[1]\n",
    ],
)
def test_text_with_digits_in_it_does_not_move_the_table(content, saved, table_of):
    assert table_of(saved(content), columns=[0]).tolist() == [[0.4], [0.3]]
