"""What every result derived from a fit or from a test can do."""

import html
import textwrap
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

import pandas as pd

from tvecm_bayes.core.words import readable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROWS = 40


class Result(ABC):
    """Labelled numbers that print with their meaning."""

    @abstractmethod
    def summary(self) -> pd.DataFrame:
        """Tabulate the result."""

    @abstractmethod
    def plot(self, ax: Any = None) -> "Figure":
        """Draw the result."""

    @abstractmethod
    def findings(self) -> list[str]:
        """Say in words what the result is and what it shows, a paragraph an item."""

    def _displayed(self) -> pd.DataFrame:
        return readable(self.summary())

    def __repr__(self) -> str:
        paragraphs = [textwrap.fill(text, 88, break_on_hyphens=False) for text in self.findings()]
        return "\n\n".join([*paragraphs, self._displayed().to_string(max_rows=_MOST_ROWS)])

    def _repr_html_(self) -> str:
        text = "".join(f"<p>{html.escape(paragraph)}</p>" for paragraph in self.findings())
        table = self._displayed().to_html(max_rows=_MOST_ROWS)
        return f'<div class="tex2jax_ignore mathjax_ignore">{text}{table}</div>'
