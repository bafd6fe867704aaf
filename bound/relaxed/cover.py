"""The boxes that cover every state that a zone can be in, and how they are split."""

from dataclasses import replace

import numpy as np

from consigne.bound.controls import Controls
from consigne.bound.day import Day
from consigne.bound.enclosure.boxes import Boxes, Enclosed, enclose, unknown_boxes
from consigne.bound.enclosure.zones import EMPTY, FULL, Zone
from consigne.bound.sharing import in_tasks
from consigne.bound.tuning import TUNING
from consigne.runtime.allowance import Allowance
from consigne.runtime.arrays import Bools, Floats, Ints

_NARROWEST = 1e-4  # m: a tenth of the tolerance on levels
_LEAST_FLOW = 1e-9  # m3/s, so that a side with some width goes before one with none


def box_effort(zone: Zone) -> float:
    return len(zone.districts.corners.patterns) * zone.effort + TUNING.box_effort


class Cover:
    """The boxes of one zone, in order of period."""

    def __init__(self, day: Day, controls: Controls, allowance: Allowance) -> None:
        self.zone, self._table, self.distrusted = controls.zone, controls.settings, 0
        self.tanks = day.system.store_numbers(self.zone.tanks)
        self._room, self._areas = day.room[:, self.tanks], day.system.areas[self.tanks]
        periods, numbers = np.nonzero(controls.allowed[day.steps])
        volumes = np.tile(day.with_states(day.room)[:, self.tanks], (len(periods), 1, 1))
        fresh = np.ones((len(periods), len(self.zone.districts.corners.patterns)), dtype=bool)
        self.boxes = unknown_boxes(self.zone, periods, numbers, volumes)
        self.boxes = self._enclosed(self.boxes, fresh, allowance)

    @property
    def split_effort(self) -> float:
        return box_effort(self.zone) + 2 * self.zone.effort + TUNING.box_effort

    def keep_within(self, ranges: Floats) -> None:
        """Cut the boxes back to these (periods, 2, all tanks) ranges of volume."""
        boxes, own = self.boxes, ranges[:, :, self.tanks][self.boxes.periods]
        np.maximum(boxes.volumes[:, 0], own[:, 0], out=boxes.volumes[:, 0])
        np.minimum(boxes.volumes[:, 1], own[:, 1], out=boxes.volumes[:, 1])
        inside = (boxes.volumes[:, 0] <= boxes.volumes[:, 1]).all(axis=1)
        if not inside.all():
            self.boxes = boxes.rows(np.flatnonzero(inside))

    def least_by_period(self, values: Floats) -> Floats:
        """Return the least of these values of the boxes in each period."""
        starts = np.searchsorted(self.boxes.periods, np.arange(len(self.zone.times)))
        return np.minimum.reduceat(values, starts)

    def can_split(self) -> Bools:
        low, high = self.boxes.volumes.transpose(1, 0, 2)
        return np.asarray((low + _NARROWEST * self._areas < high).any(axis=1) & self.zone.is_solved)

    def split(self, chosen: Ints, allowance: Allowance) -> None:
        """Halve these boxes. A tank that may be full, or empty, has that state split off first."""
        parents, rows = self.boxes.rows(chosen), np.arange(len(chosen))
        axes = self._side_scores(parents).argmax(axis=1)
        (low, high), (least, most) = parents.volumes[rows, :, axes].T, self._room[:, axes]
        lower, upper = parents.volumes.copy(), parents.volumes.copy()
        middle = (np.maximum(low, least) + np.minimum(high, most)) / 2
        lower[rows, 1, axes] = np.select([high == FULL, low == EMPTY], [most, low], middle)
        upper[rows, 0, axes] = np.select([high == FULL, low == EMPTY], [high, least], middle)
        children = Boxes.joined([replace(parents, volumes=each) for each in (lower, upper)])
        moved = self.zone.districts.corners.patterns[:, axes].T  # in the lower half
        order = np.argsort(np.tile(chosen, 2), kind="stable")
        fresh = np.vstack([moved, ~moved])
        children = self._enclosed(children.rows(order), fresh[order], allowance)
        boxes = Boxes.joined([self.boxes, children])
        kept = np.delete(np.arange(len(boxes)), chosen)
        self.boxes = boxes.rows(kept[np.lexsort((boxes.controls[kept], boxes.periods[kept]))])

    def _side_scores(self, boxes: Boxes) -> Floats:
        """Score each (box, tank) side: its metres, times the flow that those metres bear on."""
        districts, (low, high) = self.zone.districts, boxes.volumes.transpose(1, 0, 2)
        metres = (np.clip(high, *self._room) - np.clip(low, *self._room)) / self._areas
        stations, count = districts.station_arcs, len(self.tanks)
        touches = np.abs(districts.balances[:, stations].T @ districts.balances[:, :count])
        least, most = boxes.flows[:, :, :count].transpose(1, 0, 2)
        scores = metres * (boxes.flows[:, 1, stations] @ touches + most - least + _LEAST_FLOW)
        barred = (high == FULL) * np.maximum(most, 0) + (low == EMPTY) * np.maximum(-least, 0)
        is_open = (low < high) & (np.isinf(low) | np.isinf(high))
        return np.asarray(scores + TUNING.full_depth * is_open * (barred + _LEAST_FLOW))

    def _enclosed(self, boxes: Boxes, fresh: Bools, allowance: Allowance) -> Boxes:
        """Enclose the boxes' flows and costs, and keep the boxes that are possible."""
        if not len(boxes):
            return boxes

        def work(rows: Ints) -> Enclosed:
            return enclose(self.zone, self._table, boxes.rows(rows), fresh[rows])

        periods = np.split(np.arange(len(boxes)), np.flatnonzero(np.diff(boxes.periods)) + 1)
        found = in_tasks(work, periods, box_effort(self.zone), allowance)
        self.distrusted += sum(each.distrusted for each in found)
        return Boxes.joined([each.boxes.rows(np.flatnonzero(each.possible)) for each in found])
