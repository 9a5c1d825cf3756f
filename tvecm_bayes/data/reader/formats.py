"""The user's ``date_format``: ``strptime``, with quarters, bare weeks and ranges."""

import datetime as dt
import re
from collections import Counter
from contextlib import suppress

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tvecm_bayes.arrays import Booleans
from tvecm_bayes.data.reader.grid import mask


class DateFormat:
    """A directive that repeats belongs to the end of a range, which is not read."""

    def __init__(self, given: str) -> None:
        self._is_quarter, self._suffix, self._range = "%q" in given, "", None
        form, seen = given.replace("%q", "%m"), Counter[str]()
        for directive in re.finditer("%.", form):
            seen[directive[0]] += directive[0] != "%%"
            if seen[directive[0]] > 1:
                start = re.sub(r"(%.)[^%]*$", r"\1", form[: directive.start()])
                mark = form[len(start) : directive.start()]
                self._range, form = (mark, start.count(mark) + 1), start
                break
        self._is_short = "%V" in form and form.startswith("%y")
        if "%V" in form:
            form = re.sub("%Y|^%y", "%G", form)
        if re.search("%[VWU]", form) and not re.search("%[uwaAdj]", form):
            form, self._suffix = f"{form} %u", " 7" if "%U" in form else " 1"
        self._form = form
        try:
            pd.to_datetime(["?"], format=form, errors="coerce")
        except (ValueError, re.error) as error:
            raise ValueError(
                f"date_format must be a strptime format such as '%d.%m.%Y', not {given!r} "
                f"({str(error).rstrip('.')})."
            ) from None

    def read(self, text: str) -> dt.datetime | None:
        with suppress(ValueError):
            moment = dt.datetime.strptime(self._prepared(text), self._form)
            return moment.replace(month=3 * moment.month - 2) if self._is_quarter else moment
        return None

    def fits(self, texts: pa.Array) -> Booleans:
        found = mask(pc.match_substring_regex(texts, r"\d"))
        prepared = [self._prepared(text) for text in texts.filter(found).to_pylist()]
        dates = pd.to_datetime(prepared, format=self._form, errors="coerce", utc=True)
        found[found] = dates.notna()
        return found

    def _prepared(self, text: str) -> str:
        if self._range:
            mark, pieces = self._range
            text = mark.join(text.split(mark)[:pieces]) if mark else text[: len(text) // 2]
        century = ("19" if text >= "69" else "20") * self._is_short  # as strptime reads %y
        return century + text + self._suffix
