"""Every public name has a docstring and a line in the reference."""

import re
from importlib import import_module
from pathlib import Path

import pytest

MODULES = ["mcmckit", *(f"mcmckit.{name}" for name in ("proposals", "dist", "targets", "variates", "diagnostics"))]
REFERENCE = (Path(__file__).parents[1] / "docs" / "reference.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("module", MODULES)
def test_the_reference_lists_exactly_the_public_names(module):
    section = REFERENCE.split(f"\n## `{module}`\n")[1].split("\n## ")[0]
    assert set(re.findall(r"^\| `(\w+)", section, re.MULTILINE)) == set(import_module(module).__all__)


@pytest.mark.parametrize("module", MODULES)
def test_public_names_have_docstrings(module):
    things = {name: getattr(import_module(module), name) for name in import_module(module).__all__}
    # A dataclass or a named tuple without one is given its signature.
    assert [name for name, thing in things.items() if (thing.__doc__ or f"{name}(").startswith(f"{name}(")] == []
