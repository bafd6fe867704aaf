"""A rate from the Utility Rate Database (URDB), as its JSON gives it."""

from datetime import date
from typing import Any

from consigne.hydraulics.units import HOUR
from consigne.hydraulics.wall_clock import WallClock
from consigne.runtime.errors import InputError
from consigne.tables.headings import Choice
from consigne.tables.steps import Steps
from consigne.tables.time_of_use import Bands, over_days

_STRUCTURE = "energyratestructure"
_SCHEDULES = ("energyweekdayschedule", "energyweekendschedule")
_DEMAND_CHARGES = ("demandratestructure", "flatdemandstructure", "coincidentratestructure")
Rate = dict[str, Any]


def rates_in(document: object) -> list[Rate]:
    items = document.get("items", [document]) if isinstance(document, dict) else document
    items = items if isinstance(items, list) else []
    return [each for each in items if isinstance(each, dict) and _STRUCTURE in each]


def read_rate(
    rates: list[Rate], name: str, choice: Choice, wall: WallClock, horizon: int
) -> tuple[str, Steps]:
    """Return the rate's name, and its prices in dollars for a kWh."""
    names = [str(each.get("name") or each.get("label", "")) for each in rates]
    if len(set(names)) < len(names):
        names = [
            f"{x} {each.get('label', k)}"
            for k, (x, each) in enumerate(zip(names, rates, strict=True))
        ]
    chosen = choice.pick(names, "rates", name)
    rate = rates[chosen]
    try:
        tiers = [[_price(tier) for tier in period] for period in rate[_STRUCTURE]]
        count = max(len(each) if len({*each}) > 1 else 1 for each in tiers)
        levels = [f"tier {k + 1}" for k in range(count)]
        tier = choice.pick(levels, "tiers, by the month's consumption", name)
        prices = dict(enumerate(each[min(tier, len(each) - 1)] for each in tiers))
        week = [[[prices[k] for k in month] for month in rate[key]] for key in _SCHEDULES]
        if any(len(months) != 12 or {*map(len, months)} != {24} for months in week):
            raise TypeError
    except InputError:
        raise
    except (AttributeError, IndexError, KeyError, TypeError, ValueError):
        raise InputError(
            f"{name} is not a whole URDB rate. It needs a 'rate' for each period of {_STRUCTURE}, "
            f"and 12 months of 24 such periods in {' and in '.join(_SCHEDULES)}."
        ) from None
    choice.require_used([*names, *levels], name)

    def bands_on(day: date) -> Bands:
        return {k * HOUR: x for k, x in enumerate(week[day.weekday() >= 5][day.month - 1])}

    warning = (
        f"The demand charges in {name} are for a month's peak, and are left out. To count a "
        "share of them, give --demand-charge."
    )
    warnings = (warning,) if any(rate.get(key) for key in _DEMAND_CHARGES) else ()
    return names[chosen], Steps(*over_days(bands_on, wall, horizon, name), wall, (), warnings)


def _price(tier: Rate) -> float:
    price = float(f"{float(tier['rate']) + float(tier.get('adj', 0)):.15g}")
    if not abs(price) < 15:  # dollars, past any rate; or not a number
        raise ValueError
    return price
