"""Naming a file that cannot be read, with a line that converts it."""

from __future__ import annotations

import glob
import re
import struct
from collections import Counter
from itertools import count, islice
from pathlib import Path

from .._util import system

_SHEETS = (".xlsx", ".xlsm", ".xlsb", ".ods")
_TORCH = (".pt", ".pth", ".bin")
_PICKLES = (".pkl", ".pickle", ".p", ".joblib", ".model", ".kv")
_FROM_TORCH = (
    "import numpy, torch; x = torch.load({source}, {cpu}, weights_only=True); "
    "f = lambda v: [*map(f, v)] if isinstance(v, list) else v if not torch.is_tensor(v) else "
    "(v.float() if v.dtype == torch.bfloat16 else v).detach().numpy(); "
    "x = x if isinstance(x, dict) else dict(points=x); "
    "numpy.savez({target}, **{{str(k): f(v) for k, v in x.items()}})"
)
_PACKERS = {b"BZh": "bzip2", b"\xfd7zXZ": "xz", b"\x28\xb5\x2f\xfd": "zstd"}
_ARROW_READERS = (
    (rb"FEA1", "a Feather file of version 1", "feather.read_table"),
    (rb"ORC", "an ORC file", "orc.read_table"),
    (rb'\{\s*"[^\n]*(\}\s*\n\s*\{|$)', "JSON Lines", "json.read_json"),
)
_NEVER_POINTS = ("", ".json", ".md", ".log", ".py", ".png", ".yaml", ".crc")


def explain(path: Path) -> str:
    with path.open("rb") as file:
        head = file.read(2**16)
        size = file.seek(0, 2)
    if isinstance(path, Path):
        return f"{path} is {_identify(path, head, size)}"
    return f"{path} is {_identify(Path(path.name), head, size)} (on a downloaded copy)"


def explain_folder(path: Path) -> str:
    """Offer a pattern for its commonest kind of file."""
    shown = (entry for entry in islice(path.iterdir(), 10_000) if not entry.name.startswith("."))
    suffixes = Counter(entry.suffix for entry in shown if entry.suffix not in _NEVER_POINTS)
    if getattr(path, "on_web", False) and not any(path.iterdir()):
        return f"{path} is a web page that links to no data; use the URL of the file itself"
    suffix = max(sorted(suffixes), key=suffixes.__getitem__, default=".h5")
    pattern = system.quote(f"{glob.escape(str(path))}/*{glob.escape(suffix)}")
    return f"{path} is a directory; name a file in it, or a pattern such as {pattern}"


def _identify(path: Path, head: bytes, size: int) -> str:
    suffix = path.suffix.lower()
    if not head:
        return "empty (0 bytes), not an HDF5 file; write or copy it again"
    is_zip = head.startswith(b"PK")
    if head.startswith(b"\xd0\xcf\x11\xe0") or (is_zip and (suffix in _SHEETS or b"xl/" in head)):
        source = _text(path)
        target = _text(_target(path))
        code = f"import pandas; pandas.read_excel({source}).to_hdf({target}, key={_text('points')})"
        return (
            "an Excel file, not an HDF5 file; with pandas and tables installed, "
            f"convert it with: {_run(code)}"
        )
    if (is_zip and b"data.pkl" in head[:300]) or (suffix in _TORCH and head.startswith(b"\x80")):
        code = _FROM_TORCH.format(
            source=_text(path), cpu=_text("cpu"), target=_text(_target(path, ".npz"))
        )
        return f"a PyTorch file, and so a pickle, which is never run; convert it with: {_run(code)}"
    if re.match(rb"\x80[\x02-\x05]", head) and suffix in _PICKLES:
        return (
            "a pickle, which is never run; if you trust it, load it yourself, and pass the array "
            "or the frame that it holds"
        )
    if is_zip:
        return f"a zip archive, not an HDF5 file; unpack it with: {_command(system.UNZIP, path)}"
    if head.startswith(b"MATLAB 7.3"):
        return "a truncated MATLAB v7.3 file; copy it again"
    if head.startswith(b"MATLAB") or suffix == ".mat":
        return (
            "a MATLAB file older than v7.3, not an HDF5 file; in MATLAB, load it and run: "
            "save('points.mat', '-v7.3')"
        )
    if head[:4] in (b"CDF\x01", b"CDF\x02", b"CDF\x05"):
        command = _command("nccopy -k nc4", path, _target(path))
        return f"a classic netCDF file, not an HDF5 file; convert it with: {command}"
    if head.startswith(b"\x0e\x03\x13\x01"):
        command = _command("h4toh5", path, _target(path))
        return f"an HDF4 file, not an HDF5 file; convert it with: {command}"
    if head.startswith(b"\x1f\x8b"):
        command = _command(system.GUNZIP, path)
        return f"compressed with gzip, not an HDF5 file; unpack it with: {command}"
    for mark, program in _PACKERS.items():
        if head.startswith(mark):
            command = _command(f"{program} -d -k", path)
            return f"compressed with {program}; unpack it with: {command}"
    if head.startswith(b"PARE"):
        return "an encrypted Parquet file; pass the batches that pyarrow reads with its keys"
    for mark, noun, reader in _ARROW_READERS:
        if re.match(mark, head):
            target = _text(_target(path, ".parquet"))
            code = (
                f"import pyarrow.{reader.partition('.')[0]}, pyarrow.parquet; "
                f"pyarrow.parquet.write_table(pyarrow.{reader}({_text(path)}), {target})"
            )
            return f"{noun}, which is not read; convert it with: {_run(code)}"
    if re.match(rb"[0-9]+ [0-9]+\n", head):
        code = (
            "from gensim.models import KeyedVectors as K; "
            f"K.load_word2vec_format({_text(path)}, binary=True)"
            f".save_word2vec_format({_text(_target(path, '.vec'))})"
        )
        return f"in word2vec's binary form; with gensim, convert it to text with: {_run(code)}"
    if layout := _flat_layout(head, size):
        return f"laid out like {layout}; only the suffix tells the dtype, so give it that suffix"
    if head.startswith(b"version https://git-lfs"):
        return "a Git LFS pointer, not an HDF5 file; fetch the data with: git lfs pull"
    return (
        "not an HDF5 file, nor a .npy, .npz, Parquet, Arrow, CSV, safetensors or .fvecs file; "
        "check the path, or convert it to one of these"
    )


def _flat_layout(head: bytes, size: int) -> str | None:
    first, second = struct.unpack("<II", head[:8].ljust(8, b"\0"))
    if first * second and size - 8 in (first * second, 4 * first * second):
        dtypes = "a .u8bin or .i8bin" if size - 8 == first * second else "a float32 .fbin"
        return f"{dtypes} file of {first:,} rows"
    for itemsize, kind in ((4, "a float32 .fvecs"), (1, "a .bvecs")):
        stride = 4 + first * itemsize
        if first and not size % stride and head[stride : stride + 4] == head[:4]:
            return f"{kind} file of {size // stride:,} rows"
    return None


def _text(value: Path | str) -> str:
    return system.python_literal(str(value))


def _command(start: str, *words: Path | str) -> str:
    return " ".join([start, *(system.quote(str(word)) for word in words)])


def _run(code: str) -> str:
    return _command("python -c", code)


def _target(path: Path, suffix: str = ".h5") -> Path:
    """A name that no file has."""
    names = (path.with_suffix(".converted" * times + suffix) for times in count())
    return next(name for name in names if not name.exists())
