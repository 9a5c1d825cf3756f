"""The code in the README, the manual, the lessons and the studies runs."""

import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tvecm_bayes as tb
from tests.project import studies

ROOT = Path(__file__).resolve().parents[2]
pytestmark = pytest.mark.slow


def files(pattern):
    return pytest.mark.parametrize("path", sorted(ROOT.glob(pattern)), ids=lambda path: path.name)


def blocks(path):
    text = path.read_text(encoding="utf-8")
    return re.findall(r"(?<!<!-- not run -->\n)^```python\n(.*?)^```", text, flags=re.M | re.S)


PAGES = [path for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))) if blocks(path)]


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_page(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"tb": tb, "np": np, "pd": pd}
    for block in blocks(path):
        exec(compile(block, path.name, "exec"), names)


@files("notebooks/*.ipynb")
def test_lesson(path):
    execute = runpy.run_path(str(ROOT / "notebooks/execute.py"))["execute"]
    outputs = [output for cell in execute(path, True).cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    stored = path.read_text(encoding="utf-8")
    assert "image/png" in stored and len(stored) < 600_000


@files("models/*.py")
def test_study(path, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(path), "--quick"])
    runpy.run_path(str(path), run_name="__main__")
    getattr(studies, path.stem)(capsys.readouterr().out)
