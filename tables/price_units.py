"""The unit and the currency of prices, and whether anyone pays such a price."""

import re
import statistics
from dataclasses import dataclass

from consigne.runtime.errors import InputError
from consigne.scenarios.clock_times import plain
from consigne.tables.columns import Column, Table
from consigne.tables.headings import has_any

KWH, MWH, CENTS = "kWh", "MWh", "c/kWh"
_DIVISORS = {KWH: 1, MWH: 1000, CENTS: 100}
# Roughly how many of each make a euro. Only the order of magnitude matters.
_PER_EURO = {
    **dict.fromkeys(("EUR", "USD", "GBP", "CHF", "CAD", "AUD", "NZD"), 1),
    "BRL": 6,
    "PLN": 4,
    "RON": 5,
    "CNY": 8,
    "DKK": 7,
    "SEK": 11,
    "NOK": 11,
    "MXN": 20,
    "ZAR": 20,
    "CZK": 25,
    "INR": 100,
    "RUB": 100,
    "JPY": 160,
    "HUF": 400,
    "KRW": 1500,
}
_SIGNS = {
    "€": "EUR",
    "euro": "EUR",
    "euros": "EUR",
    "£": "GBP",
    "₹": "INR",
    "₩": "KRW",
    "₽": "RUB",
    "元": "CNY",
    "rmb": "CNY",
    "zł": "PLN",
    "kč": "CZK",
    "r$": "BRL",
    "us$": "USD",
}
_CURRENCY = re.compile(
    r"(?:us|au|ca|nz|hk|[acr])?[$€£¥₹₩₽₺元]|(?<![a-z])"
    rf"(?:{'|'.join(_PER_EURO).lower()}|euros?|rmb|kr\.?|zł|kč)(?![a-z])"
)
_CENT = re.compile(
    r"¢|分|(?<![^\W\d_])(?:(?:euro)?(?:cents?|ct)|cts|centimes?|centavos?|c[eé]ntimos?|pence|"
    r"[öø]re|snt|rp|rappen|c[€$]|(?:c|p|ceur)(?= ?(?:[/_)\]]|per\b|$)))(?![^\W\d_])"
)
_ENERGY = re.compile(r"(?:/ ?|per )?([kmg]w[ .·-]?hr?|(?<![a-z])wh(?![a-z])|[千兆]瓦时|度)")
_BY_PREFIX = {"k": KWH, "千": KWH, "度": KWH, "m": MWH, "兆": MWH}
# Wholesale markets all quote per MWh, and their files often leave that unsaid.
WHOLESALE = "rrp lmp lbmp mcp spp pun hoep"
_MARKET = f"{WHOLESALE} delivery settlement mtu"
# In euros for a kWh. With no unit, a price over the first is more likely in another. A whole day
# over the second, or any price over the third, is past every market's cap.
_DOUBTFUL, _MOST_USUAL, _MOST = 2.0, 15.0, 50.0
_UNKNOWN_CURRENCY = 2.5  # per euro, which lets through what crowns, reais and yuan usually are
_LEAST = 1e-3  # for a kWh, in any currency: a day under it has been divided by 1,000 in error


@dataclass(frozen=True)
class Priced:
    per_kwh: list[float]
    unit: str  # that they were in
    currency: str  # or empty
    note: str = ""


def is_money(text: str) -> bool:
    spaced = _spaced(text)
    return bool(_CURRENCY.search(spaced) or (_CENT.search(spaced) and _ENERGY.search(spaced)))


def bare_number(cell: str) -> str:
    return _CURRENCY.sub("", _CENT.sub("", _ENERGY.sub("", plain(cell)))).strip()


def read_priced(table: Table, prices: Column, given: str | None, option: str) -> Priced:
    """`table` holds the other columns, which may give a unit or a currency for each row."""
    beside = [x.cells for x in (table.named("unit"), table.named("currency")) if x]
    texts = [" ".join(cells).strip() for cells in zip(prices.cells, *beside, strict=True)]
    subject = f"{table.header_place}: the column '{prices.heading}'"
    values = prices.numbers(bare_number)
    headed, units = _unit_in(prices.heading, subject), list[str]()
    currencies = dict.fromkeys(_currencies(prices.heading))
    for row, text in enumerate(texts):
        units.append(_unit_in(text, f"{prices.place(row)}: the price '{text}'") or headed)
        if headed and units[-1] != headed:
            raise prices.refuse(row, f"is in another unit than its heading, '{prices.heading}'")
        if given and units[-1] not in ("", given):
            raise prices.refuse(row, f"is per {units[-1]}, and {option} says {given}. Leave it out")
        currencies |= dict.fromkeys(_currencies(text))
        if len(currencies.keys() - {"$"}) > 1 or currencies.keys() in ({"$", "EUR"}, {"$", "GBP"}):
            raise prices.refuse(row, "has another currency than its heading or an earlier row")
    currency, note = max(currencies, key=len, default=""), ""
    if "" in units:
        if not given and set(units) - {"", KWH}:
            raise prices.refuse(units.index(""), "has no unit, though others have")
        unit, note = (given, "") if given else _unstated(table, prices, values, currency, option)
        units = [unit] * len(units)
    # Through decimal text, so that 180.1 per MWh is the very number that 0.1801 per kWh is.
    per_kwh = [
        float(f"{x / _DIVISORS[u]:.15g}") if u != KWH else x
        for x, u in zip(values, units, strict=True)
    ]
    if (worst := _absurd(per_kwh, units[0], currency)) is not None:
        cure = f"Check {option}" if given else "Correct that price, or the unit that the file gives"
        raise prices.refuse(worst, f"is {per_kwh[worst]:g} for a kWh, which no one pays. {cure}")
    return Priced(per_kwh, " and ".join(dict.fromkeys(units)), currency, note)


def _spaced(text: str) -> str:
    return plain(re.sub(r"(?<=[a-z]{2})(?=[A-Z]{3})", " ", text))


def _currencies(text: str) -> list[str]:
    found = [_SIGNS.get(sign, sign.upper()) for sign in _CURRENCY.findall(_spaced(text))]
    is_pence = re.search(r"pence|(?<![a-z])p ?(/|per\b)|\dp$", plain(text))
    return found or ["GBP"] * bool(is_pence)


def _unit_in(text: str, subject: str) -> str:
    """Empty if it names none. `subject` opens a message."""
    text = plain(text)
    units = {_BY_PREFIX.get(unit[0]) for unit in _ENERGY.findall(text)}
    if len(units) > 1 or None in units or (_CENT.search(text) and MWH in units):
        raise InputError(f"{subject} should be either per kWh or per MWh, or in cents per kWh.")
    return CENTS if _CENT.search(text) else units.pop() or "" if units else ""


def _absurd(per_kwh: list[float], unit: str, currency: str) -> int | None:
    """The row of a price that no one pays. In a currency that is not known, any may be high."""
    sizes = list(map(abs, per_kwh))
    most, euro = max(sizes), _PER_EURO.get(currency)
    # A market's cap may last a day, but a tariff per kWh never comes near it.
    usual = _MOST_USUAL if unit == MWH else _DOUBTFUL
    is_high = euro and (most > _MOST * euro or statistics.median(sizes) > usual * euro)
    return sizes.index(most) if is_high or (unit == MWH and 0 < most < _LEAST) else None


def _unstated(
    table: Table, prices: Column, values: list[float], currency: str, option: str
) -> tuple[str, str]:
    """The unit of prices that give none, and a note if that took some reasoning."""
    most = max(map(abs, values))
    is_low = most <= _DOUBTFUL * _PER_EURO.get(currency, _UNKNOWN_CURRENCY)
    fitting = [
        u for u, n in _DIVISORS.items() if _absurd([x / n for x in values], u, currency) is None
    ]
    cure = "Say which it is, with " + " or ".join(
        f"{option} {u}" for u in fitting if u != KWH or is_low
    )
    for place, line in table.title.items():
        # A title may speak of other things than the price, so it counts only if the sizes agree.
        if "wh" in plain(line) and (unit := _unit_in(line, f"{place}: the title")) not in ("", KWH):
            if is_low or unit not in fitting:
                raise InputError(f"{place}: the title '{line}' suggests {unit}. {cure}.")
            return unit, "Its unit is taken from its title."
    is_market = any(has_any(x.heading, _MARKET) for x in (*table.columns, prices))
    if is_market and not is_low and MWH in fitting:
        return MWH, "It gives no unit, and a wholesale market's prices are per MWh."
    if is_low and not (is_market and most >= 1):
        return KWH, ""
    if currency not in _PER_EURO and not is_low:
        cure += f". In a small currency such as the yen, it may be {option} {KWH}"
    cause = "has no unit, and is more than anyone pays for a kWh" if not is_low else "has no unit"
    raise prices.refuse(
        list(map(abs, values)).index(most), f"{cause}. {cure}" if fitting else cause
    )
