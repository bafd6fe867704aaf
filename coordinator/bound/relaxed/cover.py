"""The boxes that cover every state that a zone can be in, and how they are split."""

from dataclasses import replace
from functools import partial

import numpy as np

from coordinator.bound.day import Controls, Day
from coordinator.bound.tuning import TUNING
from hydraulics.arrays import Bools, Floats, Ints
from hydraulics.enclosure.boxes import Boxes, Enclosed, corner_patterns, enclose, unknown_boxes
from hydraulics.enclosure.zones import EMPTY, FULL, Zone
from hydraulics.runtime.allowance import Allowance, OutOfTime
from hydraulics.runtime.tasks import cores, slices, spread

_NARROWEST = 1e-4  # m: a tenth of the tolerance on levels


class Cover:
    """Its boxes are in order of period."""

    def __init__(self, day: Day, zone: Zone, controls: Controls, allowance: Allowance) -> None:
        self.zone, self._table, self.distrusted = zone, controls.settings, 0
        self.tanks = day.system.store_numbers(zone.tanks)
        self._room, self._areas = day.room[:, self.tanks], day.system.areas[self.tanks]
        periods, numbers = np.nonzero(controls.allowed[day.steps])
        volumes = np.tile(day.with_states(day.room)[:, self.tanks], (len(periods), 1, 1))
        self.boxes = self._enclosed(
            unknown_boxes(zone, periods, numbers, volumes), allowance, len(self.tanks) <= 3
        )

    @property
    def split_effort(self) -> float:
        return 2 * self._box_effort(True)

    def keep_within(self, ranges: Floats) -> None:
        """Cut the boxes back to these (periods, 2, all tanks) ranges of volume."""
        boxes, own = self.boxes, ranges[:, :, self.tanks][self.boxes.periods]
        np.maximum(boxes.volumes[:, 0], own[:, 0], out=boxes.volumes[:, 0])
        np.minimum(boxes.volumes[:, 1], own[:, 1], out=boxes.volumes[:, 1])
        if not (inside := (boxes.volumes[:, 0] <= boxes.volumes[:, 1]).all(axis=1)).all():
            self.boxes = boxes.rows(inside)

    def split(self, chosen: Ints, allowance: Allowance) -> None:
        """Halve these boxes. A tank that may be full, or empty, has that state split off first."""
        parents, rows = self.boxes.rows(chosen), np.arange(len(chosen))
        axes = self.sways(parents).argmax(axis=1)
        (low, high), (least, most) = parents.volumes[rows, :, axes].T, self._room[:, axes]
        lower, upper = parents.volumes.copy(), parents.volumes.copy()
        with np.errstate(invalid="ignore"):
            middle = (low + high) / 2
        ends = high == FULL, low == EMPTY
        lower[rows, 1, axes] = np.select(ends, [most, low], middle)
        upper[rows, 0, axes] = np.select(ends, [high, least], middle)
        children = Boxes.joined([replace(parents, volumes=each) for each in (lower, upper)])
        children = self._enclosed(children.rows(np.argsort(np.tile(chosen, 2))), allowance, True)
        boxes = Boxes.joined([self.boxes, children])
        kept = np.delete(np.arange(len(boxes)), chosen)
        self.boxes = boxes.rows(kept[np.lexsort((boxes.controls[kept], boxes.periods[kept]))])

    def can_split(self) -> Bools:
        low, high = self.boxes.volumes.transpose(1, 0, 2)
        return np.asarray((low + _NARROWEST * self._areas < high).any(axis=1))

    def sways(self, boxes: Boxes) -> Floats:
        """(boxes, tanks): the metres of each side, times the flow that those metres bear on."""
        zone, (low, high) = self.zone, boxes.volumes.transpose(1, 0, 2)
        metres = np.clip(high, *self._room) - np.clip(low, *self._room)
        metres += (self._room[1] - self._room[0]) * ((low < high) & (np.isinf(low) | np.isinf(high)))
        touches = np.abs(zone.balances[:, zone.pump_arcs].T @ zone.balances[:, : len(self.tanks)])
        flows = boxes.flows[:, 1, zone.pump_arcs] @ touches
        flows += np.ptp(boxes.flows[:, :, : len(self.tanks)], axis=1)
        return np.asarray(metres / self._areas * (flows + 1e-9))

    def _box_effort(self, inflows: bool) -> float:
        corners = len(corner_patterns(len(self.tanks), inflows)[0])
        return corners * self.zone.effort + TUNING.box_effort

    def _enclosed(self, boxes: Boxes, allowance: Allowance, inflows: bool) -> Boxes:
        """Those of them that are possible. Each period is a task, or several."""
        effort, pieces = self._box_effort(inflows), list[Boxes]()
        for own in np.split(np.arange(len(boxes)), np.flatnonzero(np.diff(boxes.periods)) + 1):
            pieces += [boxes.rows(own[x]) for x in slices(len(own), TUNING.task_effort / effort)]
        work, found = partial(enclose, self.zone, self._table, inflows=inflows), list[Enclosed]()
        batches = slices(len(pieces), max(len(pieces) * TUNING.task_effort * cores() / (len(boxes) * effort), 1))
        for batch in (pieces[each] for each in batches):
            if allowance.is_over:
                raise OutOfTime
            found += spread(work, batch, effort * sum(map(len, batch)))
        self.distrusted += sum(each.distrusted for each in found)
        return Boxes.joined([each.boxes.rows(each.possible) for each in found])
