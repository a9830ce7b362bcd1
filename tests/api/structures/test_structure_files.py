"""Saving, loading, pickling and copying the three classes."""

import copy
import hashlib
import json
import pickle
import tracemalloc
from itertools import islice

import h5py
import numpy as np
import pytest
from hard_points import awkward, blobs
from support import run_python
from systems import fill_the_disk

from incseed import MonotoneLSH, MultiTree, SampleTree, Seeder
from incseed._seeding.paper import rejection

CLASSES = MultiTree, MonotoneLSH, SampleTree
all_three = pytest.mark.parametrize("cls", CLASSES)


def begun(cls, source, n, k=5, **options):
    structure = cls(np.arange(1.0, n + 1) if cls is SampleTree else source, **options)
    take(structure, k, source)
    return structure


def take(structure, k, *source):
    return [center.tolist() for center in islice(structure.iter_centers(*source), k)]


def go_on(structure, X, k=4, *source):
    """Use every part of the state, and return what came of it."""
    centers = take(structure, k, *source)
    if isinstance(structure, MonotoneLSH):
        return centers, np.array(structure.query(X)).tolist(), structure[:].tolist()
    draws = structure.sample(9).tolist(), next(structure)
    if isinstance(structure, SampleTree):
        return centers, draws, structure[:].tolist(), structure.total
    distances = structure.distances(), structure.distance(3, np.arange(len(X)))
    return centers, draws, np.array(distances).tolist(), structure.opened.tolist()


def through_a_file(structure, folder):
    structure.save(folder / "saved.h5")
    return type(structure).load(folder / "saved.h5")


WAYS = {
    "file": through_a_file,
    "pickle": lambda structure, _: pickle.loads(pickle.dumps(structure)),
    "copy": lambda structure, _: copy.copy(structure),
    "deepcopy": lambda structure, _: copy.deepcopy(structure),
}


@all_three
@pytest.mark.parametrize("way", WAYS)
def test_a_duplicate_goes_on_with_the_same_draws_and_on_its_own(
    cls, way, tmp_path, write_h5, monkeypatch
):
    monkeypatch.setattr(rejection, "_FIRST_SIZE", 16)
    monkeypatch.setattr(rejection, "_USUAL_SIZE", 16)
    monkeypatch.setattr(rejection, "_POOR_YIELD", 12)
    X = awkward("duplicates", 600, 8)
    path = write_h5(X)
    original = begun(cls, path, 600, 0)  # with no seed
    for k in (1, 1, 20, 3, 30):
        duplicate = WAYS[way](original, tmp_path)
        assert go_on(duplicate, X, k, path) == go_on(original, X, k, path)
        if cls is MonotoneLSH and k == 20:
            original.insert(X[0] + 1)
    assert take(WAYS[way](original, tmp_path), 5) == take(original, 5)


def test_a_loaded_object_goes_on_in_another_process_without_its_data(tmp_path, write_h5):
    X = blobs(300, 4)
    path, expected = write_h5(X), []
    np.save(tmp_path / "X.npy", X)
    for cls in CLASSES:
        structure = begun(cls, path, 300)
        structure.save(tmp_path / f"{cls.__name__}.h5")
        expected += [go_on(structure, X, 0), take(structure, 9)]
    path.unlink()
    code = """
        import json, sys, numpy as np
        from test_structure_files import CLASSES, go_on, take
        X, results = np.load(f"{sys.argv[1]}/X.npy"), []
        for cls in CLASSES:
            structure = cls.load(f"{sys.argv[1]}/{cls.__name__}.h5")
            results += [go_on(structure, X, 0), take(structure, 9, X)]
        print(json.dumps(results))
    """
    assert run_python(code, tmp_path).strip() == json.dumps(expected)


@all_three
def test_a_moved_folder_uses_its_own_data(cls, tmp_path, write_h5):
    (tmp_path / "old").mkdir()
    structure = begun(cls, write_h5(blobs(50, 2), "old/points.h5"), 50)
    structure.save(tmp_path / "old" / "saved.h5")
    expected = take(structure, 5)
    (tmp_path / "old").rename(tmp_path / "new")
    assert take(cls.load(tmp_path / "new" / "saved.h5"), 5) == expected


@all_three
def test_a_file_moved_by_itself_finds_its_data_also_when_saved_again(cls, tmp_path, write_h5):
    (tmp_path / "away").mkdir()
    structure = begun(cls, write_h5(blobs(50, 2)), 50)
    structure.save(tmp_path / "saved.h5")
    moved = cls.load((tmp_path / "saved.h5").rename(tmp_path / "away" / "saved.h5"))
    assert take(through_a_file(moved, tmp_path / "away"), 5) == take(structure, 5)


@all_three
def test_an_array_is_in_a_pickle_but_not_in_a_file_and_a_stream_in_neither(cls, tmp_path):
    X = blobs(50, 2)
    structure = begun(cls, X, 50, random_state=0)
    loaded, unpickled = (WAYS[way](structure, tmp_path) for way in ("file", "pickle"))
    streamed = cls(np.arange(1.0, 51) if cls is SampleTree else iter([X]), random_state=0)
    take(streamed, 5, iter([X]))
    expected = take(structure, 5)
    assert take(unpickled, 5) == expected
    for without_data in (loaded, WAYS["pickle"](streamed, None)):
        with pytest.raises(ValueError, match="source="):
            take(without_data, 1)
        assert take(without_data, 5, iter([X[:9], X[9:]])) == expected


@all_three
def test_one_row(cls, tmp_path):
    X = np.ones((1, 1))
    assert take(through_a_file(begun(cls, X, 1, 0), tmp_path), 9, X) == [[1]]
    assert take(through_a_file(begun(cls, X, 1), tmp_path), 9, X) == []


@all_three
def test_only_a_file_of_the_same_class_is_replaced(cls, tmp_path, write_h5):
    X = blobs(50, 2)
    path = write_h5(X)
    Seeder(X).save(tmp_path / "checkpoint.h5")
    begun(CLASSES[CLASSES.index(cls) - 1], X, 50).save(tmp_path / "other.h5")
    (tmp_path / "notes.txt").write_text("notes")
    structure = through_a_file(begun(cls, path, 50), tmp_path)
    for name in ("points.h5", "checkpoint.h5", "other.h5", "notes.txt"):
        before = (tmp_path / name).read_bytes()
        with pytest.raises(ValueError, match="input" if name == "points.h5" else cls.__name__):
            structure.save(tmp_path / name)
        with pytest.raises(ValueError, match=cls.__name__):
            cls.load(tmp_path / name)
        assert (tmp_path / name).read_bytes() == before
    with pytest.raises(FileNotFoundError):
        cls.load(tmp_path / "missing.h5")
    with pytest.raises(ValueError, match="path"):
        cls.load(None)


@all_three
def test_a_full_disk_leaves_the_last_file(cls, tmp_path, monkeypatch):
    structure = begun(cls, blobs(50, 2), 50)
    structure.save(path := tmp_path / "saved.h5")
    before = path.read_bytes()
    take(structure, 1)
    fill_the_disk(monkeypatch)
    with pytest.raises(OSError, match="No space left"):
        structure.save(path)
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], before)


@pytest.mark.parametrize("cls", [MultiTree, SampleTree])
def test_saving_and_loading_keep_to_the_limit(cls, tmp_path):
    n, limit = 400_000, 2**20  # the smallest array of a MultiTree nearly fills it
    data = np.random.default_rng(0).random(n if cls is SampleTree else (n, 1))
    structure = cls(data, memory_limit=limit)
    tracemalloc.start()
    try:
        loaded = through_a_file(structure, tmp_path)
        assert np.array_equal(loaded.sample(9), structure.sample(9))
        assert tracemalloc.get_traced_memory()[1] < limit
        cls.load(tmp_path / "saved.h5", memory_limit="1GiB")
        assert tracemalloc.get_traced_memory()[1] > 3 * limit
    finally:
        tracemalloc.stop()


def datasets(path):
    found = {}
    with h5py.File(path) as file:
        file.visititems(
            lambda name, item: found.update({name: item[...]} if hasattr(item, "dtype") else {})
        )
    return found


def checksum(arrays):
    """As docs/checkpoints.md defines it."""
    digest = hashlib.sha256()
    for name, array in sorted(arrays.items()):
        digest.update(f"{name} {array.dtype.str} {list(array.shape)}\n".encode() + array.tobytes())
    return digest.hexdigest().encode()


@all_three
def test_a_file_holds_the_record_of_a_pickle_and_is_checked_like_it(cls, tmp_path):
    structure = begun(cls, blobs(40, 3), 40)
    structure.save(path := tmp_path / "saved.h5")
    _, ((marks, arrays), *_) = structure.__reduce__()
    assert checksum(datasets(path)) == checksum(arrays) == marks["sha256"]
    with h5py.File(path, "r+") as file:
        assert dict(file.attrs) == marks
        file["weights" if cls is SampleTree else "box"][0] = np.nan
    with pytest.raises(ValueError, match="checksum"):
        cls.load(path)
    sha256 = checksum(datasets(path))
    with h5py.File(path, "r+") as file:
        file.attrs["sha256"] = np.array(sha256)
    with pytest.raises(ValueError, match="out of range"):
        cls.load(path)


def spoilt_arrays(array):
    yield from (None, array[:0], array[1:], array[::-1], array.astype("f4"), array[None], array * 0)
    if array.dtype.kind == "f":
        extremes = [np.nan, np.inf, -1, 1e100, 1e308]
    else:
        extremes = [np.iinfo(array.dtype).max, np.iinfo(array.dtype).min, array.flat[0], 1537, 39]
    for value in extremes:
        changed = array.copy()
        changed.flat[-1] = value
        yield from (changed, np.full_like(array, value))


def spoilt_json(value):
    yield from (None, -1, 0, 2**70, 1e308, "x", [], {})
    if isinstance(value, dict):
        for key in value:
            yield from (value | {key: other} for other in spoilt_json(value[key]))
    elif isinstance(value, list) and value:
        yield from ([other, *value[1:]] for other in (0, 7, 2**40))
        yield from ([*value[:-1], other] for other in (0, 7, 2**40))


@all_three
def test_no_stored_value_crashes_or_hangs_even_with_a_valid_checksum(cls):
    X = blobs(40, 3)
    options = {"n_trees": 1} if cls is MultiTree else {}
    restore, ((marks, sound), *rest) = begun(cls, X, 40, random_state=0, **options).__reduce__()
    arrays = dict(sound)
    description = json.loads(arrays.pop("description").item())
    cases = [{name: each} for name in arrays for each in spoilt_arrays(arrays[name])]
    cases += [{"description": np.array(json.dumps(d).encode())} for d in spoilt_json(description)]
    refused = 0
    for changes in [{}, *cases]:
        forged = {name: array for name, array in (sound | changes).items() if array is not None}
        try:
            structure = restore((marks | {"sha256": checksum(forged)}, forged), *rest)
        except ValueError as error:
            assert changes and "damaged" in str(error) and "checksum" not in str(error)
            refused += 1
            continue
        try:
            go_on(structure, X, 3, X)
            assert cls is SampleTree or len(take(structure, 99, X)) <= 40
        except (ValueError, OSError, StopIteration):
            assert changes
    assert refused > len(cases) / 2


@all_three
def test_a_damaged_file_is_refused_or_unharmed(cls, tmp_path):
    X = blobs(200, 3)
    structure = begun(cls, X, 200)
    structure.save(path := tmp_path / "saved.h5")
    sound, expected, refused = path.read_bytes(), go_on(structure, X, 0), 0
    for place in range(0, len(sound), len(sound) // 30):
        flipped = sound[:place] + bytes([sound[place] ^ 16]) + sound[place + 1 :]
        for content in (sound[:place], flipped):
            path.write_bytes(content)
            try:
                assert go_on(cls.load(path), X, 0) == expected  # a byte of padding
            except OSError as error:
                assert isinstance(error, ValueError) and "damaged" in str(error)
                refused += 1
    assert refused > 40


@all_three
@pytest.mark.parametrize("mark", ["format_version", "stream_version"])
def test_a_newer_file_is_refused_as_such(cls, mark, tmp_path):
    begun(cls, blobs(20, 2), 20).save(path := tmp_path / "saved.h5")
    with h5py.File(path, "r+") as file:
        file.attrs[mark] += 1
    with pytest.raises(ValueError, match="upgrade incseed"):
        cls.load(path)
