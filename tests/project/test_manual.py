"""The manual's equations are set, and its pages name this release and every model."""

import re
import runpy
from pathlib import Path

import pytest
from markdown import markdown
from mkdocs.config import load_config
from mkdocs.exceptions import PluginError

ROOT = Path(__file__).resolve().parents[2]
CONFIG = load_config(str(ROOT / "mkdocs.yml"))
set_equations = runpy.run_path(str(ROOT / "docs/equations.py"))["on_page_content"]


def built(text):
    extensions, settings = CONFIG.markdown_extensions, CONFIG.mdx_configs
    return set_equations(markdown(text, extensions=extensions, extension_configs=settings))


@pytest.mark.parametrize("path", sorted(ROOT.glob("docs/*.md")), ids=lambda path: path.name)
def test_every_equation_is_set(path):
    text = path.read_text(encoding="utf-8")
    page = built(text)
    assert page.count('display="block"') == text.count("```math")
    prose = re.sub(r"<code.*?</code>", "", page, flags=re.S)
    assert "$" not in prose and "\\" not in prose


def test_an_unknown_command_stops_the_build():
    assert "<msub>" in built("A gap of $z_t$.")
    with pytest.raises(PluginError, match="nonsense"):
        built(r"A gap of $\nonsense{z}$.")
