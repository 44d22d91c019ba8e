"""Every Python block of the manual, and every example, runs."""

import os
import re
import subprocess
import sys
import textwrap
from pathlib import Path
from types import ModuleType

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^[ \t]*```python[^\n]*\n(.*?)^[ \t]*```", re.MULTILINE | re.DOTALL)


def run_page(page, folder, monkeypatch):
    # Each block goes in a file, at its line in the page, so that tracebacks and `inspect` find the source.
    text = page.read_text(encoding="utf-8")
    module = ModuleType("manual_page")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    monkeypatch.chdir(folder)
    for block in BLOCK.finditer(text):
        line = text.count("\n", 0, block.start(1))
        source = "\n" * line + textwrap.dedent(block[1])
        script = folder / f"{page.stem}_{line}.py"
        script.write_text(source, encoding="utf-8")
        exec(compile(source, str(script), "exec"), vars(module))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch):
    try:
        run_page(page, tmp_path, monkeypatch)
    finally:
        plt.close("all")


def test_blocks_share_names_and_a_broken_one_fails(tmp_path, monkeypatch):
    page = tmp_path / "page.md"
    page.write_text("```python\nx = 0\n```\n```sh\nmake\n```\n1. Then:\n   ```python\n   1 / x\n   ```\n")
    with pytest.raises(ZeroDivisionError):
        run_page(page, tmp_path, monkeypatch)


EXAMPLES = [
    pytest.param(path, marks=[] if path.stem == "demo" else pytest.mark.slow)
    for path in sorted(ROOT.glob("examples/*.py"))
]


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_example(example, tmp_path):
    environment = {**os.environ, "PYTHONPATH": str(ROOT)}
    done = subprocess.run([sys.executable, example], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "ConvergenceWarning" not in done.stderr
