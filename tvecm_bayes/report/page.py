"""A fit as a self-contained page, and as a notebook's display."""

import base64
import io
import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

import tvecm_bayes
from tvecm_bayes.core.files import replacing
from tvecm_bayes.core.fit import Fit
from tvecm_bayes.core.words import readable

_TEMPLATES = Environment(
    loader=PackageLoader("tvecm_bayes.report"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def notebook_display(fit: Fit[Any]) -> str:
    return _TEMPLATES.get_template("display.html").render(_findings(fit))


def write_report(fit: Fit[Any], path: str | os.PathLike[str]) -> Path:
    with replacing(path) as draft:
        page = _TEMPLATES.get_template("report.html").render(
            _findings(fit),
            figures={caption: _png(draw) for caption, draw in fit._figures().items()},
            checks=fit.diagnose().checks,
            priors={name: repr(prior) for name, prior in fit.model.priors.items()},
            code=reproducing_code(fit),
            version=tvecm_bayes.__version__,
        )
        draft.write_text(page, encoding="utf-8")
    return Path(path)


def reproducing_code(fit: Fit[Any]) -> str:
    """Return a script that repeats the fit from the data in a saved ``fit.nc``."""
    arguments = [
        f"    {name}={f'saved.{name}' if isinstance(value, pd.DataFrame) else repr(value)},"
        for name, value in fit.model._chosen().items()
    ]
    settings = json.loads(fit.idata["posterior"].attrs["fit_arguments"])
    passed = ", ".join(f"{name}={value!r}" for name, value in settings.items())
    return "\n".join(
        [
            "import tvecm_bayes as tb",
            *["from tvecm_bayes import Prior"] * any("Prior(" in line for line in arguments),
            "",
            'saved = tb.load("fit.nc").model',
            f"model = tb.{type(fit.model).__name__}(",
            *arguments,
            ")",
            f"fit = model.fit({passed})",
        ]
    )


def _findings(fit: Fit[Any]) -> dict[str, Any]:
    return {
        "title": fit._title(),
        "findings": fit.findings(),
        "warnings": fit._warnings(),
        "data": fit._data_notes(),
        "table": readable(fit.summary()),
    }


def _png(draw: Callable[[], Any]) -> str:
    import matplotlib.pyplot as plt

    figure, image = draw(), io.BytesIO()
    try:
        figure.savefig(image, format="png", dpi=130, metadata={"Software": None})
    finally:
        plt.close(figure)
    return base64.b64encode(image.getvalue()).decode()
