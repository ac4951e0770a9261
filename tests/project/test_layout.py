"""The tests mirror the packages of gpugeo, and share code only through `support`."""

import ast
import sys

from support.paths import ROOT, TESTS

OTHER_FOLDERS = {"project", "release", "support"}
THOROUGH_ONLY = {"cubins", "cuda", "cupy", "jax", "mumps", "pyvista", "sympy"}
# What the release left runs against that release's checkout, and never changes.
FILES = [
    path
    for path in TESTS.rglob("*.py")
    if not path.is_relative_to(TESTS / "release" / "data") and path.name != "record.py"
]
FOLDERS = {path.relative_to(TESTS).parts[0] for path in FILES if path.parent != TESTS}


def imported_names(nodes):
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield "." * node.level + (node.module or "")


def test_every_folder_is_named_after_a_package():
    packages = {path.parent.name for path in ROOT.glob("gpugeo/*/__init__.py")}
    assert FOLDERS - packages == OTHER_FOLDERS


def test_no_folder_hides_a_module():
    """`tests` is on the path, where a folder with no `__init__.py` yields to any real module."""
    assert [path.parent.name for path in TESTS.glob("*/__init__.py")] == ["support"]
    assert FOLDERS.isdisjoint(sys.stdlib_module_names)


def test_tests_lie_in_the_folders_and_shared_code_in_support():
    for path in FILES:
        is_shared = path.is_relative_to(TESTS / "support") or path.name == "conftest.py"
        assert path.name.startswith("test_") != is_shared, path
    assert [path.name for path in TESTS.glob("*.py")] == ["conftest.py"]


def test_no_test_module_is_imported():
    # A script in bench/ may share its name with a folder here, and is then the one imported.
    scripts = {path.stem for path in ROOT.glob("bench/*.py")}
    forbidden = (FOLDERS - scripts - {"support"}) | {"", "tests", "conftest"}
    for path in FILES:
        for name in imported_names(ast.walk(ast.parse(path.read_text()))):
            parts = name.split(".")
            assert parts[0] not in forbidden, (path, name)
            assert not any(part.startswith("test_") for part in parts), (path, name)


def test_collecting_needs_only_what_make_test_installs():
    for path in FILES:
        for name in imported_names(ast.parse(path.read_text()).body):
            assert name.partition(".")[0] not in THOROUGH_ONLY, (path, name)
