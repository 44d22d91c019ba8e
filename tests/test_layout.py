"""Imports run downward, the top-level import is light, and the wheel lists every package."""

import ast
import subprocess
import sys
import tomllib
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FLOORS = {
    "diagnostics": 0,
    "density": 1,
    "dist": 1,
    "variates": 1,
    "evaluation": 2,
    "targets": 2,
    "proposals": 3,
    "warmup": 3,
    "samplers": 4,
    "run": 5,
    "validation": 6,
}
BASEMENT, ROOF = -1, 7
HEAVY = {"arviz", "arviz_base", "arviz_stats", "jax", "matplotlib", "numba", "pandas", "scipy", "xarray"}


def source_files():
    """Each file by its installed name, in parts. `targets` and `diagnostics` are not read through their links."""
    files = {}
    for folder in ("mcmckit", "targets", "diagnostics"):
        for path in (ROOT / folder).rglob("*.py"):
            parts = path.relative_to(ROOT).with_suffix("").parts
            files[parts if folder == "mcmckit" else ("mcmckit", *parts)] = path
    return files


def floor(name):
    """The floor of `mcmckit.<name>`. What the top-level package exports stands above all."""
    if name == "errors" or (name.startswith("_") and not name.startswith("__")):
        return BASEMENT
    return FLOORS.get(name, ROOF)


def upward_imports(parts, source):
    imported = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            imported += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), ".".join(parts[:-1]))
            imported += [f"{module}.{alias.name}" for alias in node.names]
    ours = [name for name in imported if name.split(".")[0] == "mcmckit"]
    return [name for name in ours if floor(f"{name}.__init__".split(".")[1]) > floor(parts[1])]


def test_imports_run_downward():
    files = source_files()
    assert {parts[1] for parts in files if floor(parts[1]) == ROOF} == {"__init__"}, "Give each new folder a floor."
    found = {path: upward_imports(parts, path.read_text(encoding="utf-8")) for parts, path in files.items()}
    assert {path: names for path, names in found.items() if names} == {}


@pytest.mark.parametrize(
    "source",
    ["import mcmckit", "from mcmckit import sample", "from ..run import x", "def f():\n    import mcmckit.samplers.x"],
)
def test_an_upward_import_is_seen(source):
    assert upward_imports(("mcmckit", "density", "target"), source)


@pytest.mark.parametrize("module", ["mcmckit", "mcmckit.diagnostics", "mcmckit.variates"])
def test_importing_loads_nothing_heavy(module):
    code = f"import sys; from {module} import *; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True, check=True).stdout
    assert module in loaded.split()
    assert not HEAVY.intersection(loaded.split())


def test_every_package_is_listed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["tool"]["setuptools"]["packages"]
    files = source_files()
    assert set(listed) == {".".join(parts[:-1]) for parts in files}
    assert [package for package in listed if (*package.split("."), "__init__") not in files] == []
