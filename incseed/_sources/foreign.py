"""Naming a file that cannot be read, with a line that converts it."""

from __future__ import annotations

import glob
import json
import shlex
from collections import Counter
from itertools import islice
from pathlib import Path

_SHEETS = (".xlsx", ".xlsm", ".xlsb", ".ods")
_NEVER_POINTS = ("", ".json", ".md", ".log", ".py", ".png", ".yaml", ".crc")


def explain(path: Path) -> str:
    with path.open("rb") as file:
        head = file.read(2**16)
    return f"{path} is {_identify(path, head)}"


def explain_folder(path: Path) -> str:
    """Offer a pattern for its commonest kind of file."""
    shown = (entry for entry in islice(path.iterdir(), 10_000) if not entry.name.startswith("."))
    suffixes = Counter(entry.suffix for entry in shown if entry.suffix not in _NEVER_POINTS)
    suffix = max(sorted(suffixes), key=suffixes.__getitem__, default=".h5")
    pattern = shlex.quote(f"{glob.escape(str(path))}/*{glob.escape(suffix)}")
    return f"{path} is a directory; name a file in it, or a pattern such as {pattern}"


def _identify(path: Path, head: bytes) -> str:
    suffix = path.suffix.lower()
    if not head:
        return "empty (0 bytes), not an HDF5 file; write or copy it again"
    is_zip = head.startswith(b"PK")
    if head.startswith(b"\xd0\xcf\x11\xe0") or (is_zip and (suffix in _SHEETS or b"xl/" in head)):
        source, target = (json.dumps(str(p), ensure_ascii=False) for p in (path, _target(path)))
        code = f'import pandas; pandas.read_excel({source}).to_hdf({target}, key="points")'
        return (
            "an Excel file, not an HDF5 file; with pandas and tables installed, "
            f"convert it with: python -c {shlex.quote(code)}"
        )
    if is_zip:
        return f"a zip archive, not an HDF5 file; unpack it with: unzip {shlex.quote(str(path))}"
    if head.startswith(b"MATLAB 7.3"):
        return "a truncated MATLAB v7.3 file; copy it again"
    if head.startswith(b"MATLAB") or suffix == ".mat":
        return (
            "a MATLAB file older than v7.3, not an HDF5 file; in MATLAB, load it and run: "
            "save('points.mat', '-v7.3')"
        )
    if head[:4] in (b"CDF\x01", b"CDF\x02", b"CDF\x05"):
        command = shlex.join(["nccopy", "-k", "nc4", str(path), str(_target(path))])
        return f"a classic netCDF file, not an HDF5 file; convert it with: {command}"
    if head.startswith(b"\x0e\x03\x13\x01"):
        command = shlex.join(["h4toh5", str(path), str(_target(path))])
        return f"an HDF4 file, not an HDF5 file; convert it with: {command}"
    if head.startswith(b"\x1f\x8b"):
        command = shlex.join(["gunzip", "-k", str(path)])
        return f"compressed with gzip, not an HDF5 file; unpack it with: {command}"
    if head.startswith(b"version https://git-lfs"):
        return "a Git LFS pointer, not an HDF5 file; fetch the data with: git lfs pull"
    return (
        "not an HDF5 file, nor a .npy, .npz, Parquet, Arrow, CSV, safetensors or .fvecs file; "
        "check the path, or convert it to one of these"
    )


def _target(path: Path) -> Path:
    target = path.with_suffix(".h5")
    return path.with_suffix(".converted.h5") if target.exists() else target
