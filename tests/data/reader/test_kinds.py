"""Write random tables in each kind of publishers' layout, and read them back."""

import csv
import html
import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import tvecm_bayes as tb

pytestmark = pytest.mark.filterwarnings("ignore::tvecm_bayes.data.ReadingWarning")
each_kind = settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=15)

NAMES = ["Gulu", "La Coruña", "São Tomé", "Port, East", "Marseille", "Mayfield", "R&D Quay"]
# The words for year, month, market and average, and then the months.
LANGUAGES = [
    "Year Month Market Average January February March April May June July August September "
    "October November December",
    "YEAR MONTH CITY Annual JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC",
    "Année Mois Marché Moyenne janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.",
    "Año Mes Mercado Promedio Ene Feb Mar Abr May Jun Jul Ago Sep Oct Nov Dic",
    "Ano Mês Mercado Média janeiro fevereiro março abril maio junho julho agosto setembro "
    "outubro novembro dezembro",
    "Jahr Monat Markt Jahresdurchschnitt Jan Feb Mär Apr Mai Jun Jul Aug Sep Okt Nov Dez",
    "Anno Mese Mercato Media gen feb mar apr mag giu lug ago set ott nov dic",
    "Jaar Maand Markt Gemiddelde jan feb mrt apr mei jun jul aug sep okt nov dec",
]


class Case:
    """The random choices of one example, and the ways to write and check it."""

    def __init__(self, data, folder):
        # Uniform choices reach far more combinations than Hypothesis's, which favour the first.
        self.rng, self.folder = np.random.default_rng(data.draw(st.integers(0, 2**32))), folder
        self.year, self.month, self.market, self.average, *self.months = self.one(LANGUAGES).split()

    def one(self, choices):
        return choices[self.rng.integers(len(choices))]

    def coin(self):
        return self.one([False, True])

    def prices(self, frequency, periods, start=None, markets=(2, 3), zone=None):
        start = start or f"{self.rng.integers(1975, 2021)}-{self.rng.integers(1, 13):02}-01"
        dates = pd.date_range(start, periods=periods, freq=frequency, name="time", tz=zone)
        names = self.rng.permutation(NAMES)[: self.one(markets)].tolist()
        # Prices near 2,000 look like years, and those near 40,000 like a spreadsheet's days.
        steps = self.rng.normal(0, 0.03, (periods, len(names)))
        values = self.one([8, 250, 2000, 40_000]) * np.exp(steps.cumsum(axis=0))
        return pd.DataFrame(values.round(2), dates, names)

    def text(self, rows):
        separator = self.one(",;\t")
        mark = self.one(".,") if separator != "," else "."
        cells = [
            [f"{x:.2f}".replace(".", mark) if type(x) is float else x for x in r] for r in rows
        ]
        text = io.StringIO()
        csv.writer(text, delimiter=separator).writerows(cells)
        return text.getvalue().encode()

    def file(self, content, name="prices.csv"):
        path = self.folder / name
        path.write_bytes(content if isinstance(content, bytes) else self.text(content))
        return path

    def framed(self, rows):
        above = self.one([[], [["Table 12. Wholesale prices, 1975-2024"], []]])
        return [*above, *rows, *self.one([[], [[], ["Source: survey of 2021"]]])]

    def check(self, content, prices, name="prices.csv", **options):
        self.same(tb.read_prices(self.file(content, name), **options), prices)

    def same(self, found, prices):
        assert sorted(found) == sorted(prices)
        pd.testing.assert_frame_equal(
            found[list(prices)], prices, check_freq=False, check_exact=True
        )


def dated(prices):
    return list(zip(prices.index, prices.to_numpy().tolist(), strict=True))


def wide(prices, heading="date", form="%Y-%m-%d"):
    return [[heading, *prices], *([date.strftime(form), *row] for date, row in dated(prices))]


def kind(test):
    @each_kind
    @given(st.data())
    def run(tmp_path, data):
        test(Case(data, tmp_path))

    return run


@kind
def test_the_year_given_once(case):
    prices = case.prices("MS", case.one([16, 30, 41]))
    place, at_edge = case.one(["beside", "own row", "same cell"]), case.coin()
    from_january = case.coin()  # the first months may stand above the first year
    rows = [[case.year] * (place == "beside") + [case.month, *prices]]
    for k, (date, row) in enumerate(dated(prices)):
        month = case.months[date.month - 1]
        year = date.year if date.month == 1 or not (k or from_january) else ""
        if place == "beside":
            rows.append([year, month, *row, *[month, year] * at_edge])
        elif place == "own row":
            rows += [[year]] * bool(year) + [[month, *row]]
        else:
            rows.append([f"{year} {month}".strip(), *row])
    rows[0] += ["", ""] * (at_edge and place == "beside")
    case.check(case.framed(rows), prices)


@kind
def test_months_across_a_calendar_or_crop_year(case):
    first, years = case.one([1, 1, 4, 6, 7, 9, 10]), case.one([3, 5])
    prices = case.prices("MS", 12 * years, f"{case.rng.integers(1975, 2015)}-{first:02}-01")
    span, once, average = (
        case.one(["{0}/{2:02}", "{0}-{2:02}", "{0}/{1}"]),
        case.coin(),
        case.coin(),
    )
    months = [case.months[date.month - 1] for date in prices.index[:12]]
    rows = [[case.market, case.year, *months, *[case.average] * average]]
    for name, values in prices.items():
        for k, row in enumerate(values.to_numpy().reshape(years, 12).tolist()):
            year = prices.index[0].year + k
            label = span.format(year, year + 1, (year + 1) % 100) if first > 1 else year
            rows.append([name * (not (once and k)), label, *row, *[sum(row) / 12] * average])
    case.check(case.framed(rows), prices)


@kind
def test_a_block_for_each_year(case):
    prices = case.prices("MS", case.one([12, 36]), f"{case.rng.integers(1975, 2015)}-01-01")
    place, rows = case.one(["line", "title", "corner", "under one header", "down"]), []
    for year, block in prices.groupby(prices.index.year):
        header = [year if place == "corner" else case.market, *case.months]
        table = [header, *([name, *values.tolist()] for name, values in block.items())]
        if place == "down":
            table = list(zip([case.month, *case.months], *table[1:], strict=True))
        if place == "under one header":
            rows += [header] * (not rows) + [[year], *table[1:]]
        else:
            above = {"line": [[year]], "corner": []}.get(place, [[f"Maize prices in {year}"]])
            rows += [*above, *table, []]
    case.check(rows, prices)


@kind
def test_a_date_in_parts_without_a_header(case):
    frequency = case.one(["MS", "QS", "B"])
    prices = case.prices(frequency, 30)
    parts = {"MS": ["year", "month"], "QS": ["year", "quarter"], "B": ["year", "month", "day"]}
    rows = [[*(getattr(d, part) for part in parts[frequency]), *row] for d, row in dated(prices)]
    names = [f"column {k}" for k in range(len(parts[frequency]) + 1, len(rows[0]) + 1)]
    case.check(rows, prices.set_axis(names, axis=1))


@kind
def test_months_down_and_years_across(case):
    prices = case.prices("MS", 48, f"{case.rng.integers(1975, 2015)}-01-01", markets=[1])
    by_month = prices.to_numpy().reshape(4, 12).T
    rows = [[case.month, *prices.index.year.unique()]]
    rows += [[month, *row] for month, row in zip(case.months, by_month.tolist(), strict=True)]
    rows += [[case.average, *by_month.mean(axis=0).tolist()]] * case.coin()
    if case.coin():
        rows = [[*row, k / 7 if k else "Last change"] for k, row in enumerate(rows)]
    case.check(case.framed(rows), prices, f"{prices.columns[0]}.csv")


def bar(case, close):
    opened = close * float(case.rng.uniform(0.97, 1.03))
    volume = int(case.rng.integers(100, 90_000))
    return [opened, 1.01 * max(opened, close), 0.99 * min(opened, close), close, volume]


@kind
def test_bars(case):
    prices = case.prices("D", 25)
    fields = case.one(
        [
            "Open High Low Close Volume",
            "open high low close vol",
            "Ouverture Haut Bas Clôture Volume",
            "Eröffnung Hoch Tief Schluss Umsatz",
            "Apertura Máximo Mínimo Cierre Volumen",
        ]
    ).split()
    order, days = case.rng.permutation(5).tolist(), dated(prices)[:: case.one([1, -1])]
    bars = [(f"{date:%Y-%m-%d}", [bar(case, close) for close in row]) for date, row in days]
    layout = case.one(["long", "two rows", "joined"])
    if layout == "long":
        rows = [["Date", "Symbol", *(fields[k] for k in order)]]
        for date, row in bars:
            rows += [[date, n, *(b[k] for k in order)] for n, b in zip(prices, row, strict=True)]
    else:
        upper, lower = zip(*((fields[k], name) for k in order for name in prices), strict=True)
        rows = [["", *upper], ["Date", *lower]]
        if layout == "joined":
            rows = [["Date", *map("{} {}".format, lower, upper)]]
        rows += [[date, *(b[k] for k in order for b in row)] for date, row in bars]
    case.check(rows, prices)


@kind
def test_unix_times(case):
    frequency, scale = case.one(["D", "h", "5min"]), case.one([1, 10**3, 10**6, 10**9])
    prices = case.prices(frequency, 40, zone=None if frequency == "D" else "UTC")
    rows = [[case.one(["timestamp", "unix", "time", "open_time"]), *prices]]
    rows += [[int(date.timestamp()) * scale, *row] for date, row in dated(prices)]
    case.check(rows, prices)


@kind
def test_years_stamps_row_numbers_and_volumes_are_no_markets(case):
    prices = case.prices(case.one(["D", "MS", "W-MON"]), 30)
    stamps = [int(date.timestamp()) for date in prices.index]
    others = [
        (case.year, prices.index.year),
        (case.one(["unix", "timestamp", "epoch_ms"]), np.array(stamps) * case.one([1, 1000])),
        (case.one(["No.", "#", "id", "Obs", ""]), np.arange(30) + case.one([0, 1])),
        (case.one(["Volume", "Quantity (t)", "Menge"]), case.rng.integers(100, 9000, 30)),
    ]
    rows = wide(prices)
    for heading, values in (other for other in others if case.coin()):
        at = case.one([0, len(rows[0])])
        for row, cell in zip(rows, [heading, *values], strict=True):
            row.insert(at, cell)
    case.check(rows, prices)


@kind
def test_year_and_period_numbers(case):
    if case.coin():
        prices = case.prices("QS", case.one([6, 20]))
        heading = case.one(["quarter", "Trimestre", "year_quarter", "Quartal"])
        form = case.one(["{}{}", "{}{:02}", "{}-{}", "{}.{}"])
        labels = [form.format(date.year, date.quarter) for date in prices.index]
    else:
        prices = case.prices("W-MON", case.one([10, 70]))
        heading = case.one(["week", "Semaine", "yearweek", "KW"])
        form = case.one(["{}{:02}", "{}-{:02}", "{}/{}"])
        labels = [form.format(*date.isocalendar()[:2]) for date in prices.index]
    rows = [[label, *row] for label, (_, row) in zip(labels, dated(prices), strict=True)]
    case.check([[heading, *prices], *rows], prices)


@kind
def test_date_ranges(case):
    frequency, length, form = case.one(
        [
            ("W-MON", "6D", "%d/%m/%Y"),
            ("W-MON", "4D", "%d %b %Y"),
            ("W-MON", "6D", "%Y-%m-%d"),
            ("h", "1h", "%d.%m.%Y %H:%M"),
            ("15min", "15min", "%Y-%m-%d %H:%M"),
        ]
    )
    prices, mark = case.prices(frequency, 60), case.one([" - ", " to ", " \u2013 ", " au "])
    rows = [
        [f"{date:{form}}{mark}{date + pd.Timedelta(length):{form}}", *row]
        for date, row in dated(prices)
    ]
    case.check([["Period", *prices], *rows], prices)


@kind
def test_hours_apart_from_their_date(case):
    prices = case.prices("h", 72)
    form = case.one(["{0:02}:00", "{0:02} - {2:02}", "{0}", "{1}", "H{1}", "{0:02}:00-{1:02}:00"])
    hours = [form.format(hour, hour + 1, (hour + 1) % 24) for hour in range(24)]
    if case.coin():
        once, rows = case.coin(), [["Date", case.one(["Hour", "Heure", "Stunde"]), *prices]]
        for date, row in dated(prices):
            rows.append([f"{date:%Y-%m-%d}" * (not (once and date.hour)), hours[date.hour], *row])
    else:
        rows = [["Date", case.market, *hours]]
        for name, values in prices.items():
            days = zip(prices.index[::24], values.to_numpy().reshape(3, 24).tolist(), strict=True)
            rows += [[f"{day:%Y-%m-%d}", name, *row] for day, row in days]
    case.check(rows, prices)


@kind
def test_hours_over_a_clock_change(case):
    zone, start = case.one(
        [
            ("Europe/Berlin", "2023-10-28"),
            ("Europe/Berlin", "2021-03-27"),
            ("America/New_York", "2022-11-05"),
            ("Australia/Sydney", "2023-04-01"),
        ]
    )
    prices = case.prices("h", 70, start, zone=zone)
    form = case.one(["%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M:%S%z"])
    header, *rows = wide(prices, "time", form)
    rows = [header, *rows[:: case.one([1, -1])]]
    case.check(rows, prices, time_zone=zone)
    if "%z" in form:
        case.check(rows, prices.tz_convert("UTC"))


@kind
def test_annual_rows_among_months(case):
    prices = case.prices("MS", 36, f"{case.rng.integers(1975, 2015)}-01-01")
    layout, first = case.one(["apart", "long", "coded"]), case.coin()
    rows = []
    for year, block in prices.groupby(prices.index.year):
        periods = list(zip(case.months, block.to_numpy().tolist(), strict=True))
        if layout == "coded":
            periods = [(f"M{k:02}", row) for k, (_, row) in enumerate(periods, 1)]
        periods.insert(0 if first else 12, (case.average, block.mean().tolist()))
        for month, row in periods:
            if layout == "long":
                rows += [[year, month, *cells] for cells in zip(prices, row, strict=True)]
            elif layout == "coded":
                rows.append([f"{year}{month}".removesuffix(case.average), *row])
            else:
                rows.append([year, month, *row])
    headers = {"apart": [case.year, case.month, *prices], "coded": ["Period", *prices]}
    case.check([headers.get(layout, [case.year, case.month, case.market, "Value"]), *rows], prices)


@kind
def test_archives(case):
    prices, data = case.prices("MS", 14), io.BytesIO()
    members = [(case.one(["prices.csv", "export/Data (1).txt"]), case.text(wide(prices)))]
    others = [
        ("codes.csv", b"Code,Area\n4,Gulu\n8,Lira\n12,Mbale\n"),
        ("README.txt", b"Prices for 2020.\nDownloaded 2024-03-05\n"),
        ("__MACOSX/._prices.csv", b"\0\5\26\7"),
        ("notes.pdf", b"%PDF-1.4\n\xe2\xe3"),
    ]
    members += [other for other in others if case.coin()]
    with zipfile.ZipFile(data, "w", case.one([zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED])) as file:
        for k in case.rng.permutation(len(members)):
            file.writestr(*members[k])
    case.check(data.getvalue(), prices, "download.zip")


@kind
def test_web_tables(case):
    prices = case.prices("MS", 14)
    cell = case.one(["<td>{}</td>", "<TD class=x>{}", "<td><span>&nbsp;{}</span></td>"])
    rows = [[cell.format(html.escape(str(x))) for x in row] for row in wide(prices)]
    title = [[f"<th colspan={len(rows[0])}>Wholesale prices</th>"]] * case.coin()
    table = "<table>" + "".join(f"<tr>{''.join(row)}</tr>\n" for row in title + rows) + "</table>"
    page = case.one(
        [
            "{}",
            "<!DOCTYPE html><html><style>td {{color: red}}</style><body>{}</body></html>",
            "<div><table><tr><td>Home</td><td>2024</td></tr></table>{}</div>",
            "<html><table><tr><td>{}</td></tr></table>",
        ]
    )
    case.check(page.format(table).encode(case.one(["utf-8", "utf-16"])), prices, "report.xls")


@kind
def test_headers_with_codes_and_units(case):
    prices = case.prices("MS", 14)
    (_, *names), *body = wide(prices)
    codes = [f"P{k}WHT" for k in range(len(names))]
    header = [["Date", *names]] + [["Code", *codes]] * (coded := case.coin())
    header += [["Unit", *[case.one(["USD/t", "(Rs per quintal)"])] * len(names)]] * case.coin()
    header += [["Frequency", *["Monthly"] * len(names)]] * case.coin()
    rows = case.framed(header + body)
    case.check(rows, prices)
    if coded:
        case.check(rows, prices.set_axis(codes, axis=1), markets=codes)


@pytest.mark.slow
@kind
def test_a_file_for_each_market(case):
    prices, files = case.prices("MS", 24), {}
    overlap = case.coin()
    for k, name in enumerate(prices):
        if not overlap:  # files that follow each other must not be spliced
            prices.loc[np.arange(24) * prices.shape[1] // 24 != k, name] = np.nan
        own = pd.DataFrame({"Retail": 1.2 * prices[name], "Wholesale": prices[name]}).dropna()
        files[name] = case.file(wide(own), f"{k}.csv")
    case.same(tb.read_prices(files, price_column="Wholesale"), prices)
    both = tb.read_prices(files)
    assert both.shape[1] == 2 * len(files)
    case.same(both.filter(like="Wholesale").set_axis(list(files), axis=1), prices)
