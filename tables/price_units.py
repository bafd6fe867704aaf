"""The unit and the currency of prices. Their size may refuse a unit, but never chooses one."""

import re
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from consigne.runtime.arrays import Floats
from consigne.scenarios.clock_times import plain
from consigne.tables.columns import Column, Table
from consigne.tables.headings import COSTS, has, words
from consigne.tables.time_columns import kind_of

KWH, MWH, CENTS = "kWh", "MWh", "c/kWh"
# Wholesale markets all quote per MWh, and their files often leave that unsaid.
WHOLESALE = "rrp|lb?mp|mcp|spp|pun|hoep|usep|(settlement|clearing|pool)( point)? ?price"
_WHOLESALE_HEADERS = (
    r"\bmtu\b|settlement ?date.*settlement ?period|delivery start.* price \(\w{3}\)"
)
_PLAIN = f"{COSTS}|total|value|unit|energy|electricity|import|buy|grid|in|per|kwh"
_DIVISORS = {KWH: 1, MWH: 1000, CENTS: 100}
_STRONG = "eur|usd|gbp|chf|cad|aud|nzd"  # currencies in which a kWh costs well under 2
_CODES = f"{_STRONG}|brl|pln|ron|cny|dkk|sek|nok|mxn|zar|czk|inr|rub|jpy|huf|krw|idr|sgd|bgn|uah"
_SIGNS = {"€": "EUR", "euro": "EUR", "euros": "EUR", "£": "GBP", "₹": "INR", "₩": "KRW"}
_SIGNS |= {"₽": "RUB", "元": "CNY", "rmb": "CNY", "zł": "PLN", "kč": "CZK", "r$": "BRL"}
_SIGNS |= {"us$": "USD", "p": "GBP", "pence": "GBP"}
_CURRENCY = re.compile(
    r"(?:us|au|ca|nz|hk|[acr])?[$€£¥₹₩₽₺元]"
    rf"|(?<![a-z])(?:{_CODES}|euros?|rmb|kr\.?|zł|kč|pence|p(?= ?(?:[/)]|per )))(?![a-z])"
)
_CENT = re.compile(
    r"¢|分|(?<![^\W\d])(?:(?:(?:euro)?cents|centimes|centavos|c[eé]ntimos|pence|rappen|[öø]re)\b"
    r"|(?:(?:euro?)?(?:cent|cts?)|c€|ceur|c|p|ore|snt)\.?(?= ?(?:[/)\]]|per |kwh)))"
)
_ENERGY = re.compile(
    r"(?:/ ?|per )?((?<=/)\d+ ?kwh|[kmg]w[ .·-]?hr?|(?:kilo|mega)watt.?hour|\bwh\b|[千兆]瓦时|度)"
)
_BY_PREFIX = {"k": {KWH, CENTS}, "千": {KWH, CENTS}, "度": {KWH, CENTS}, "m": {MWH}, "兆": {MWH}}


class Priced(NamedTuple):
    per_kwh: dict[Column, Floats]
    unit: str  # that they were in
    currency: str  # or empty
    notes: tuple[str, ...]


def is_money(text: str) -> bool:
    return bool(_currencies(text) or re.search(r"(/|per) ?[km]wh|¢", _spaced(text)))


def read_priced(
    table: Table, columns: list[Column], labels: list[str], given: str | None, option: str
) -> Priced:
    """Convert columns to prices per kWh. `labels` are the texts that all the rows share."""
    rest = table.without(*columns)
    beside = [x.cells for x in (rest.named("unit"), rest.named("currency")) if x]
    shared = [x for x in labels if is_money(x) and _ENERGY.search(plain(x))]
    values = {column: column.floats(_bare) for column in columns}
    units, currencies = dict[Column, list[frozenset[str]]](), set[str]()
    for column in columns:
        units[column] = []
        for row, cells in enumerate(zip(column.cells, *beside, strict=True)):
            own = (re.sub(r"[\d.,]+", "0", cells[0]), *cells[1:], *shared)
            fitting, named = _reading(f"{column.heading} ({') ('.join(own)})")
            currencies |= named
            if len(currencies - {"$"}) > 1 or currencies in ({"$", "EUR"}, {"$", "GBP"}):
                raise column.refuse(row, "has another currency than its heading or an earlier row")
            if not fitting:
                cause = "should be either per kWh or per MWh, in the unit of its heading"
                raise column.refuse(row, f"{cause}, '{column.heading}'")
            if given and given not in fitting:
                raise column.refuse(row, f"is per {min(fitting)}, and {option} says {given}")
            units[column].append(frozenset([given]) if given else fitting)
    currency = max(currencies, key=len, default="")
    stated = {min(x) for each in units.values() for x in each if len(x) == 1}
    default, notes = KWH, tuple[str, ...]()
    if not stated and not any(np.isnan(x).all() for x in values.values()):
        default, notes = _unstated(table, columns[0], values[columns[0]], labels, currency, option)
    per_kwh = {}
    for column in columns:
        sizes = np.array([len(x) for x in units[column]])
        is_open = (sizes == 2) | ((sizes == 3) & bool(stated))
        cause = f"has no clear unit under '{column.heading}'. Give {option} kWh, MWh or c/kWh"
        column.forbid(is_open & ~np.isnan(values[column]), cause)
        own_units = [min(x) if len(x) == 1 else default for x in units[column]]
        per_kwh[column] = np.array(list(map(_per_kwh, values[column].tolist(), own_units)))
    unit = " and ".join(sorted(stated)) or default
    _require_payable(columns[0], np.sum([*per_kwh.values()], axis=0), unit, currency, given, option)
    return Priced(per_kwh, unit, currency, notes)


def _per_kwh(price: float, unit: str) -> float:
    """Convert through decimal text, so that 180.1 per MWh is the very number that 0.1801 is."""
    return price if unit == KWH else float(f"{price / _DIVISORS[unit]:.15g}")


def _bare(cell: str) -> str:
    text = _CURRENCY.sub("", _CENT.sub("", f"({plain(cell)})"))
    return _ENERGY.sub("", text[1:-1]).strip()


def _spaced(text: str) -> str:
    return plain(re.sub(r"(?<=[a-z]{2})(?=[A-Z]{3})|_", " ", text)).replace("k wh", "kwh")


def _currencies(text: str) -> frozenset[str]:
    return frozenset(_SIGNS.get(x, x.upper()) for x in _CURRENCY.findall(_spaced(text)))


@lru_cache(maxsize=1024)
def _reading(text: str) -> tuple[frozenset[str], frozenset[str]]:
    """Return the units that fit a text, and the currencies that it names."""
    spaced, fitting = _spaced(text), {*_DIVISORS}
    for energy in _ENERGY.findall(spaced):
        fitting &= _BY_PREFIX.get(energy[0], set())
    coins = re.findall(r"([^\W\d]+\.?) ?(?:/|per) ?kwh", spaced)
    if _CENT.search(spaced):
        fitting &= {CENTS}
    elif len(fitting) == 2 and all(_currencies(x) or has(x, _PLAIN) for x in coins):
        fitting = {KWH}  # an unknown coin, such as Rp, may be a whole unit or a hundredth
    return frozenset(set() if "%" in text and len(fitting) > 2 else fitting), _currencies(text)


def _unstated(
    table: Table, column: Column, values: Floats, labels: list[str], currency: str, option: str
) -> tuple[str, tuple[str, ...]]:
    """Return the unit of prices whose column gives none, and a note on where it was found."""
    if any(has(text, WHOLESALE) for text in (column.heading, *labels)):
        return MWH, ("It gives no unit, and a wholesale market's prices are per MWh.",)
    fits_kwh = np.nanmax(abs(values)) <= (2 if has(currency, _STRONG) else 5)
    header = " ".join(plain(x.heading) for x in table.columns)
    titles = [x for x in table.title if is_money(x) and not re.search(r"\d\W*\S* ?/ ?[kM]W", x)]
    titled = {unit for line in titles if len(units := _reading(line)[0]) < 3 for unit in units}
    hinted = titled or ({MWH} if re.search(_WHOLESALE_HEADERS, header) else set())
    if len(hinted) == 1 and (KWH in hinted or not fits_kwh):
        return min(hinted), (f"Its unit is that of its {'title' if titled else 'market'}.",)
    is_dated = any(kind_of(x) in ("stamp", "date") for x in table.columns)
    is_plain = all(has(x, _PLAIN) or _currencies(x) for x in words(column.heading))
    if fits_kwh and not hinted and (is_plain or not is_dated):
        return KWH, ()
    cure = f"Say which it is, with {option} MWh or {option} c/kWh or {option} kWh"
    raise column.refuse(int(np.nanargmax(abs(values))), f"has no unit of its own. {cure}")


def _require_payable(
    column: Column, prices: Floats, unit: str, currency: str, given: str | None, option: str
) -> None:
    """Refuse prices past every market's cap, and those that were divided by 1,000 in error."""
    sizes = np.nan_to_num(abs(prices))
    is_high = sizes.max() > 50 or np.median(sizes) > (15 if unit == MWH else 2)
    is_low = unit == MWH and not given and 0 < sizes.max() < 1e-3
    if is_low or (is_high and has(currency, _STRONG)):
        cause = f"is {prices[sizes.argmax()]:g} for a kWh, which no one pays"
        raise column.refuse(int(sizes.argmax()), f"{cause}. Check it, its unit, and {option}")
