"""Rules for the package as a whole, which no linter has."""

import ast
import re
from collections import Counter
from pathlib import Path

from support import run_python

import incseed
from incseed._tuning import Tuning

PACKAGE = Path(incseed.__file__).parent
MODULES = {
    path: ast.parse(path.read_text("utf-8"))
    for path in PACKAGE.rglob("*.py*")
    if path.suffix in (".py", ".pyi")
}


def test_no_two_classes_share_a_name():
    nodes = (node for module in MODULES.values() for node in ast.walk(module))
    names = Counter(node.name.lstrip("_") for node in nodes if isinstance(node, ast.ClassDef))
    assert len(names) > 100 and [name for name, count in names.items() if count > 1] == []


def test_only_the_command_speaks_of_flags():
    flagged = {
        path.relative_to(PACKAGE).parts[0]
        for path, module in MODULES.items()
        for node in ast.walk(module)
        if isinstance(node, ast.Constant) and re.search(r"(^|[ (])--[a-z]", str(node.value))
    }
    assert flagged == {"_cli"}


def test_the_tests_have_the_folders_of_the_package():
    layers = {path.parent.name.lstrip("_") for path in PACKAGE.glob("*/__init__.py")}
    assert {path.parent.name for path in Path(__file__).parent.glob("*/test_*.py")} == layers


def test_the_import_loads_no_kernel_and_no_format():
    modules = run_python("import sys, incseed; print(*sys.modules)")
    loaded = set(re.findall(r"incseed\.(\w+)", modules))
    assert "_api" in loaded and not loaded & {"_core", "_sources", "_seeding", "_run"}


def test_every_number_of_the_tuning_is_used():
    nodes = (node for module in MODULES.values() for node in ast.walk(module))
    used = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
    assert set(Tuning._fields) - used == set()
