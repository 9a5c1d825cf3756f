"""The words by which headings and cells show what they are. All are lower case, without accents."""

import re
from functools import lru_cache

from tvecm_bayes.data.names import unaccented


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


# English, French, Spanish, Portuguese, German, Italian and Dutch.
_MONTH_NAMES = (
    "january janvier enero janeiro januar janner gennaio januari",
    "february fevrier febrero fevereiro februar febbraio februari",
    "march mars marzo marco marz maerz mrz maart mrt",
    "april avril abril aprile",
    "may mai mayo maio maggio mei",
    "june juin junio junho juni giugno",
    "july juillet julio julho juli luglio",
    "august aout agosto augustus",
    "september septembre septiembre setiembre setembro settembre",
    "october octobre octubre outubro oktober ottobre",
    "november novembre noviembre novembro",
    "december decembre diciembre dezembro dezember dicembre",
)
MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, len(name))
    if name[:length] != "jui"  # juin or juillet
}

PARTS = {
    "year": _words("year years yr annee an ano anio anno jahr jaar"),
    "quarter": _words("quarter qtr trimestre quartal kwartaal"),
    "month": _words("month months mon mo mois mes mese monat maand"),
    "week": _words("week wk semaine semana settimana woche kw"),
    "day": _words("day jour dia giorno tag dag"),
}
TIME = (
    *_words("date dates time period timestamp datetime datum fecha data periode periodo zeit"),
    *(word for words in PARTS.values() for word in words),
)
# Dates that say when a file was made, and not when a price held.
BOOKKEEPING = _words("update updated release released revised created modified vintage realtime")
COUNTER = _words("id index no nr n obs row t unnamed")
# In order of preference.
MARKET = _words(
    "market markets mkt marche mercado mercato markt location city town place ville ciudad stadt "
    "port station geo area district region state province country pays pais land series ticker "
    "symbol variable"
)
PRICE = _words("price prices prix precio preco prezzo preis prijs value valeur valor wert close")
UNIT = _words("unit units um uom unite unidad unidade einheit measure")
CURRENCY = _words("currency cur devise moneda moeda wahrung valuta")
PRODUCT = _words(
    "commodity cm product item crop variety grade quality pricetype pt type element produit "
    "producto produto produkt"
)
REGION = _words("admin1 adm1 adm0 region state province country")
FLAG = _words("flag flags status priceflag")
COORDINATE = _words("latitude longitude lat lon lng")
TOTAL = _words("total totals sum average avg mean median min max moyenne promedio media summe")
NOTE = _words("source sources note notes fuente fonte quelle bron")
FORECAST = "forecast(?:s|ed)?|project(?:ed|ions?)|predict(?:ed|ions?)|prognose|pr[eé]visions?"

MISSING = (
    *_words(". .. ... .... … - -- --- \u2013 \u2014 : ? * x na n/a n.a. n.a n\\a nan nd n/d n.d."),
    *_words("s/d s.d. k.a. null none nil missing <na> \\n #n/a #na #nv"),
    *_words("#div/0! #value! #ref! #num! #name? #null!"),
    *("no data", "not available"),
)
SENTINELS = (-99.0, -99.9, -99.99, -999.0, -999.9, -999.99, -9999.0, -99999.0)

_FILLERS = frozenset(_words("name names label obs ref mp of the"))


@lru_cache(maxsize=2**14)
def tokens(heading: str) -> tuple[str, ...]:
    """Split a heading such as ``mp_price`` or ``PriceType`` into words."""
    return tuple(re.findall(r"[^\W_]+", unaccented(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading))))


def likeness(heading: str, words: tuple[str, ...]) -> int:
    """Return 2 if the heading is one of the words, 1 if it holds one, and otherwise 0."""
    found = [token for token in tokens(heading) if token not in _FILLERS]
    if "".join(found) in words:
        return 2
    return int(any(token in words for token in found))


def part_named(heading: str) -> str | None:
    """Return the part of a date that a heading names, if any."""
    return next((part for part, words in PARTS.items() if likeness(heading, words)), None)


def month_number(text: str) -> int | None:
    return MONTHS.get(unaccented(text).rstrip("."))
