"""Run lessons from top to bottom, and store their outputs in a small form.

Usage: python notebooks/execute.py [--quick] LESSON.ipynb ...
With --quick the lessons do less work, and nothing is stored.
"""

import os
import re
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbclient.output_widget import OutputWidget

SMALL_FIGURES = "--InlineBackend.print_figure_kwargs={'bbox_inches': 'tight', 'dpi': 70}"
WIDGET = "application/vnd.jupyter.widget-view+json"
CELL_SECONDS = 900


class SilentOutput(OutputWidget):
    """Echo nothing to the kernel: sending while it waits for a cell's reply can hang nbclient."""

    def sync_state(self):
        pass


def execute(path, quick, *further_code):
    lesson = nbformat.read(path, as_version=4)
    lesson.cells += map(nbformat.v4.new_code_cell, further_code)
    environment = {k: v for k, v in os.environ.items() if k != "MPLBACKEND"}
    with tempfile.TemporaryDirectory() as folder:
        client = NotebookClient(
            lesson, record_timing=False, timeout=CELL_SECONDS, extra_arguments=[SMALL_FIGURES]
        )
        client.widget_registry["@jupyter-widgets/output"]["OutputModel"] = SilentOutput
        client.execute(cwd=folder, env=environment | {"QUICK": "1" * quick})
    lesson.metadata.pop("widgets", None)  # they work only with a running kernel
    return lesson


def tidy(output):
    """Return an output without progress bars, widgets or local paths, or None if none is left."""
    if output.output_type == "stream":
        if output.name == "stderr":
            output.text = "\n".join(re.findall(r"\b\w+Warning: .*", output.text))
        return output if output.text.strip() else None
    if WIDGET in output.data or "<pre style=" in output.data.get("text/html", "")[:12]:
        return None
    if "text/html" in output.data:
        output.data["text/plain"] = "A table; see it in a notebook viewer."
    return output


if __name__ == "__main__":
    quick = "--quick" in sys.argv
    for path in (Path(name) for name in sys.argv[1:] if name != "--quick"):
        lesson = execute(path, quick)
        for cell in lesson.cells:
            if cell.cell_type == "code":
                cell.outputs = [output for output in cell.outputs if tidy(output)]
        if not quick:
            nbformat.write(lesson, path)
