"""Which format a file is in, by its name and its first bytes."""

from __future__ import annotations

from pathlib import Path

from ..._util.scratch import ScratchStore
from ..base import Options, Source
from ..checks import refuse_dataset_name
from ..tree import Node
from .csv.table import is_csv, open_csv
from .npz import is_npz, open_npz
from .safetensors import is_safetensors, open_safetensors
from .vectors import VECTOR_SUFFIXES, open_vectors

_ARROW_MARKS = {b"PAR1": "Parquet", b"ARROW1": "Arrow", b"\xff\xff\xff\xff": "Arrow"}


def open_file(
    path: Path, head: bytes, dataset: str | None, options: Options, scratch: ScratchStore
) -> Source | Node | None:
    if path.suffix.lower() in VECTOR_SUFFIXES:
        return open_vectors(path)
    for mark, kind in _ARROW_MARKS.items():
        if head.startswith(mark):
            return _open_arrow_file(path, kind, dataset, options)
    if is_npz(path, head):
        return open_npz(path, scratch)
    if is_safetensors(path, head):
        return open_safetensors(path)
    if is_csv(path, head):
        refuse_dataset_name(str(path), dataset)
        return open_csv(path, options, scratch)
    return None


def _open_arrow_file(path: Path, kind: str, dataset: str | None, options: Options) -> Source:
    try:
        import pyarrow  # noqa: F401
    except ImportError:
        raise OSError(
            f"{path} is in the {kind} format; to read it, run: pip install pyarrow"
        ) from None
    from .arrow.ipc import IpcTable
    from .arrow.parquet import ParquetTable

    return (ParquetTable if kind == "Parquet" else IpcTable)(path, dataset, options)
