"""Restate the Python arguments in a message as the options that a shell user would type."""

import ast
import re
from pathlib import Path
from typing import Any

# Arguments that have an option of the same name.
_NAMES = (
    "where markets layout time_column market_column price_column sheet header_row ignore_rows "
    "encoding separator decimal dayfirst date_format century missing duplicates allow_mixed "
    "crop_year time_zone "
    "keep_forecasts log lags regimes errors band_contains slope order start draws chains how "
    "quotes accept volatility equilibrium importer flows cost_moves_with"
)
_TEXT = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_VALUE = (
    rf"{_TEXT}|\[(?:{_TEXT}|[^\]'\"])*\]|\{{(?:{_TEXT}|[^}}'\"])*\}}|True|False|-?\d+(?:\.\d+)?"
)
_ARGUMENT = re.compile(rf"(?<![\w'\"-])({'|'.join(_NAMES.split())})=({_VALUE})?")
_PHRASES = {
    r"(for example with )?tb\.data\.resample(?:\(prices, '(\w+)'\))?": lambda m: (
        f"{m[1] or ''}--resample {m[2] or 'month'}"
    ),
    r"prices\.resample\('\d+s'\)\.first\(\)": "--resample day",
    r" To treat the rows as consecutive periods, pass [\w.]+\(drop=True\)\.": "",
    r"Set them to NaN, or use log=False": "Mark them with --missing, or pass --no-log",
    r"log=False": "--no-log",
    r"prices\.mask\(prices == (-?\d+)\)": r"--missing=\1",
    r"tb\.data\.splice\(prices\)": "--splice",
    r"give it the true factor": "give the true one as --splice-factor",
    r"a dict of name: file": "each file as NAME=FILE",
}


def in_flags(message: str) -> str:
    for pattern, replacement in _PHRASES.items():
        message = re.sub(pattern, replacement, message)  # type: ignore[call-overload]
    return _ARGUMENT.sub(_as_flags, message)


def _as_flags(found: re.Match[str]) -> str:
    name, flag = found[1], "--" + found[1].replace("_", "-")
    if found[2] is None:
        return flag
    try:
        value = ast.literal_eval(found[2])
    except (ValueError, SyntaxError):
        return found[0]
    if name == "missing" and value in ("drop", "latent"):  # the model's, and not the reader's
        return f"--set missing={value}"
    if isinstance(value, bool):
        return flag if value else "--monthfirst" if name == "dayfirst" else f"no {flag}"
    if isinstance(value, dict):
        value = [f"{column}={item}" for column, items in value.items() for item in _each(items)]
    return " ".join(f"{flag} {shell_word(str(item))}" for item in _each(value))


def _each(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def file_name(word: str) -> str:
    """Leave out the folders of a path, which may be given as NAME=FILE."""
    name, equals, path = word.partition("=")
    return f"{name}={Path(path).name}" if equals and not Path(word).exists() else Path(word).name


def shell_word(text: str) -> str:
    """Quote a word in the way that most shells share, if it needs quoting."""
    if text == "\t":
        return "tab"
    if re.fullmatch(r"[\w=./:+-]*\w[\w=./:+-]*", text):
        return text
    if re.search(r'["$`\\!]', text):
        return "'" + text.replace("'", "'\\''") + "'"
    return f'"{text}"'
