"""The linear relaxation, and its Lagrangian.

In each period, each zone spends its time in any mixture of its boxes. The rows that bind the
mixtures together are these, all in m3:

    storage   a tank's next volume is its last, plus what the zones give it
    rise      what a tank gains, before its losses are taken off; and `fall` likewise
    tie       the mean volume at which a zone is solved is between last - fall and last + rise
    balance   a district's arcs add up to nothing

Prices on those rows let each zone and period choose its cheapest box alone. The sum of those
choices is a lower bound at any prices, so it does not rest on the solver that found them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from consigne.bound.day import Day
from consigne.bound.relaxed.cover import Cover
from consigne.bound.tuning import TUNING
from consigne.hydraulics.compiled.caching import compiled_once
from consigne.hydraulics.system import VOLUME_TOLERANCE
from consigne.runtime.arrays import Floats, Ints


@dataclass(frozen=True)
class Priced:
    """A zone's boxes at some prices."""

    values: Floats  # the least that each box can cost
    errors: Floats  # an estimate of how much of that is owed to its widths
    least: Floats  # of each period
    coefficients: Floats  # (periods, features)


class Relaxation:
    """The rows, and their variables: each period's last volume, rise and fall, for each tank.

    A box enters the rows through its features: the volume of each tank, and then the m3 that each
    arc passes forwards, and backwards.
    """

    def __init__(self, day: Day, covers: Sequence[Cover]) -> None:
        self.day, self.covers = day, covers
        shape = len(day.times), len(day.tanks)
        self._limits: list[Floats] = []
        self._entries: list[list[np.ndarray]] = []  # rows, variables and values
        self._periods: list[Ints] = []  # of each row
        self._count, self._tied = 0, list[int]()
        self._volume = np.arange((shape[0] + 1) * shape[1]).reshape(shape[0] + 1, shape[1])
        self._rise = self._volume.size + np.arange(math.prod(shape)).reshape(shape)
        self._fall = self._rise + self._rise.size
        self.reach = np.tile(day.room, (shape[0] + 1, 1, 1))  # (periods + 1, 2, tanks)
        self.reach[0], self.reach[-1] = day.start, day.end_room

        # Where EPANET has events, a tank may lose water at its top and get a little for nothing.
        gift = np.where(day.may_empty, VOLUME_TOLERANCE, 0.0)
        spill = np.where(day.may_shut, math.inf, 0.0)
        change = (self._volume[1:], 1), (self._volume[:-1], -1)
        self.storage = self._rows(shape, -spill, gift, *change)
        if day.lags.any():
            self._rises = self._ties(shape, -math.inf, gift, (self._rise, 1))
            self._falls = self._ties(shape, -math.inf, 0, (self._fall, 1))
        self._rows((1, 1), *day.end_total, (self._volume[-1:], 1))
        self.blocks = [self._block(cover) for cover in covers]
        self.limits = np.concatenate(self._limits, axis=1)  # (2, rows)
        self.scales = np.ones(self._count)  # of each row's price, against that of water
        self.scales[self._tied] = TUNING.tie_scale
        self.entries = tuple(map(np.concatenate, zip(*self._entries, strict=True)))

    @property
    def ranges(self) -> Floats:
        """Return the (2, variables) least and most values of the variables."""
        volumes = self.reach.transpose(1, 0, 2).reshape(2, -1)
        heights = np.tile(self.day.room[1] - self.day.room[0], 2 * len(self.day.times))
        return np.hstack([volumes, [0 * heights, heights]])

    def admissible(self, prices: Floats) -> Floats:
        """Return the nearest prices whose signs suit the rows."""
        lowest, highest = np.where(np.isfinite(self.limits[::-1]), [[-math.inf], [math.inf]], 0)
        return np.clip(prices, lowest, highest)

    def lagrangian(self, prices: Floats, width_price: float = 0.0) -> tuple[float, list[Priced]]:
        """Return the bound at admissible prices, and each zone's boxes as they are then priced."""
        zones = [self._priced(k, prices, width_price) for k in range(len(self.covers))]
        return float(self._own_terms(prices).sum() + sum(x.least.sum() for x in zones)), zones

    def columns(self, zone: int, boxes: Ints, priced: Priced) -> tuple[Floats, Ints, Floats]:
        """Return the cost, the rows and the entries of the cheapest point in each of the boxes."""
        cover, (rows, matrix) = self.covers[zone], self.blocks[zone]
        own, room = cover.boxes.rows(boxes), self.day.room[:, cover.tanks]
        seconds = self.day.seconds[own.periods, None, None]
        passed, costs = own.flows * seconds, own.costs * seconds
        tied, forwards, backwards = np.split(
            priced.coefficients[own.periods, None], np.cumsum([room.shape[1], passed.shape[2]]), 2
        )
        values = costs + np.where(passed > 0, forwards, -backwards) * passed
        ends = values.argmin(axis=1)[:, None]
        passed, costs = (np.take_along_axis(x, ends, 1)[:, 0] for x in (passed, costs))
        volumes = np.clip(np.where(tied[:, 0] < 0, own.volumes[:, 1], own.volumes[:, 0]), *room)
        features = np.hstack([volumes, np.maximum(passed, 0), np.maximum(-passed, 0)])
        return costs.sum(axis=1), rows[own.periods], features @ matrix.T

    def cost_to_go(self, prices: Floats) -> tuple[Floats, Floats]:
        """Return a constant, and a slope by tank, under the cost from the start of each period.

        They are the Lagrangian of the rest of the day, for any volumes at that start.
        """
        count, tanks = self._rise.shape
        of_rows, (rows, variables, values) = np.concatenate(self._periods), self.entries
        of_variables = np.r_[np.arange(-1, count), np.arange(count), np.arange(count)].repeat(tanks)
        terms = np.bincount(np.r_[of_variables, of_rows] + 1, self._own_terms(prices))[1:]
        terms = terms + np.sum([each.least for each in self.lagrangian(prices)[1]], axis=0)
        is_start = of_rows[rows] > of_variables[variables]
        slopes = np.bincount(variables, -values * prices[rows] * is_start, self._volume.size)
        constants = np.cumsum(terms[::-1])[::-1]
        return constants, slopes[: count * tanks].astype(float).reshape(count, tanks)

    def _own_terms(self, prices: Floats) -> Floats:
        rows, variables, values = self.entries
        ranges = self.ranges
        reduced = -np.bincount(variables, values * prices[rows], ranges.shape[1])
        limits = np.where(prices > 0, self.limits[0], np.where(prices < 0, self.limits[1], 0))
        return np.concatenate([(reduced * ranges).min(axis=0), prices * limits])

    def _priced(self, zone: int, prices: Floats, width_price: float) -> Priced:
        cover, (rows, matrix) = self.covers[zone], self.blocks[zone]
        coefficients, boxes = -prices[rows] @ matrix, cover.boxes
        room = np.ascontiguousarray(self.day.room[:, cover.tanks])
        arrays = boxes.periods, boxes.volumes, boxes.flows, boxes.costs
        seconds = self.day.seconds
        values, errors, least = price_boxes(*arrays, room, seconds, coefficients, width_price)
        return Priced(values, errors, least, coefficients)

    def _rows(
        self,
        shape: tuple[int, int],
        low: Floats | float,
        high: Floats | float,
        *terms: tuple[Ints, Floats | float],
    ) -> Ints:
        rows = self._count + np.arange(math.prod(shape)).reshape(shape)
        self._count += rows.size
        self._periods.append(np.arange(len(self.day.times))[-shape[0] :].repeat(shape[1]))
        self._limits.append(np.array([np.broadcast_to(x, shape).ravel() for x in (low, high)]))
        for variables, values in terms:
            entries = np.broadcast_arrays(rows, variables, 1.0 * values)
            self._entries.append([each.ravel() for each in entries])
        return rows

    def _ties(self, *arguments: Any) -> Ints:
        rows = self._rows(*arguments)
        self._tied += rows.ravel().tolist()
        return rows

    def _block(self, cover: Cover) -> tuple[Ints, Floats]:
        """Add a zone's rows. Return the (periods, n) that it enters, and (n, features) entries."""
        day, tanks, zone = self.day, cover.tanks, cover.zone
        count, arcs = len(tanks), zone.districts.balances.shape[1]
        volume, forwards, backwards = np.split(np.eye(count + 2 * arcs), [count, count + arcs])
        gains = forwards[:count] * (1 + day.free_share * day.may_fill[tanks, None])
        losses = backwards[:count] * (1 - day.free_share * day.may_empty[tanks, None])
        rows, entries = [self.storage[:, tanks]], [losses - gains]

        # A district's largest tank takes what its balance leaves, which spares a row and a price.
        for k, balance in enumerate(zone.districts.balances @ (forwards - backwards)):
            sources = zone.districts.balances[k, count : len(zone.districts.terminals)]
            if k in zone.districts.largest_tanks:
                entries[0][zone.districts.largest_tanks[k]] -= balance
            elif not sources.any() or sources @ zone.system.treatment_prices:
                rows.append(self._rows((len(day.times), 1), 0, 0))
                entries.append(balance[None])

        shape, last, lags = (len(day.times), count), self._volume[:-1, tanks], day.lags[:, None]
        if len(zone.districts.terminals) > 1 and lags.any():
            rows.append(self._ties(shape, -math.inf, 0, (last, -1), (self._rise[:, tanks], -lags)))
            rows.append(self._ties(shape, 0, math.inf, (last, -1), (self._fall[:, tanks], lags)))
            entries += [volume, volume]
        elif len(zone.districts.terminals) > 1:
            rows.append(self._ties(shape, 0, 0, (last, -1)))
            entries.append(volume)
        if lags.any():
            rows += [self._rises[:, tanks], self._falls[:, tanks]]
            entries += [-gains, -backwards[:count]]
        return np.hstack(rows), np.vstack(entries)


@compiled_once()
def price_boxes(
    periods: Ints,
    volumes: Floats,
    flows: Floats,
    costs: Floats,
    room: Floats,
    seconds: Floats,
    coefficients: Floats,
    width_price: float,
) -> tuple[Floats, Floats, Floats]:
    """Return each box's least cost and estimated error, and the least cost of each period.

    At admissible prices an arc's priced cost is concave in its flow, so its least is at an end.
    """
    tanks, arcs = volumes.shape[2], flows.shape[2]
    values, errors = np.empty(len(periods)), np.empty(len(periods))
    least = np.full(len(seconds), np.inf)
    for box in range(len(periods)):
        period, value, error = periods[box], 0.0, 0.0
        for arc in range(arcs):
            forwards = coefficients[period, tanks + arc]
            backwards = -coefficients[period, tanks + arcs + arc]
            low, high = flows[box, 0, arc], flows[box, 1, arc]
            at_low = costs[box, 0, arc] + low * (forwards if low > 0 else backwards)
            at_high = costs[box, 1, arc] + high * (forwards if high > 0 else backwards)
            value += min(at_low, at_high)
            error += abs(at_high - at_low) + width_price * (high - low)
        value, error = value * seconds[period], error * seconds[period]
        for tank in range(tanks):
            at_low = min(max(volumes[box, 0, tank], room[0, tank]), room[1, tank])
            at_high = min(max(volumes[box, 1, tank], room[0, tank]), room[1, tank])
            price = coefficients[period, tank]
            value += min(price * at_low, price * at_high)
            error += abs(price) * (at_high - at_low)
        values[box], errors[box], least[period] = value, error, min(least[period], value)
    return values, errors, least
