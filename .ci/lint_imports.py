"""Check the contracts in .importlinter, on the extensions too.

import-linter reads only .py files. So it runs on a copy of the package in which each extension is
a module that holds its imports and cimports, on their own lines.
"""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
IMPORT = re.compile(
    r"^ *(from +[\w.]+ +c?import +(?:\([^)]*\)|.+)"
    r"|c?import +[\w.]+(?: +as +\w+)?(?:, *[\w.]+)* *$)",
    re.MULTILINE,
)


def imports_of(cython: str) -> str:
    python = ""
    for found in IMPORT.finditer(cython):
        python += "\n" * (cython.count("\n", 0, found.start()) - python.count("\n"))
        python += re.sub(r"\bcimport\b", "import", found[1])
    return python + "\n"


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        built = shutil.ignore_patterns("*.so", "*.pyc")
        package = shutil.copytree(ROOT / "incseed", Path(folder, "incseed"), ignore=built)
        for source in [*package.rglob("*.pyx"), *package.rglob("*.pxd")]:
            with source.with_suffix(".py").open("a") as module:
                module.write(imports_of(source.read_text()))
        shutil.copy(ROOT / ".importlinter", folder)
        linter = Path(sys.executable).with_name("lint-imports")
        return subprocess.call([linter, "--no-cache"], cwd=folder)


sys.exit(main())
