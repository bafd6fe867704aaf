"""Polishing: small moves on the recovered schedules, tried in batches on the stepper."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from coordinator.verification import Candidate
from hydraulics.arrays import Floats, Ints
from scenarios.ends import Ends
from subnet_worker.local import LocalProblem
from subnet_worker.outlook import END_SLACK

_KEPT = 24  # plans, feasible ones and as many again that are nearly so
_BATCH = (96, 768)
_BATCH_EFFORT = 0.15
_PATIENCE = 40  # batches without a gain


@dataclass(frozen=True)
class _Plans:
    """Each with its trajectory, so that a changed copy is stepped only from its first change."""

    plans: Ints  # (plans, steps, groups)
    levels: Floats  # (plans, steps + 1, tanks)
    memory: Floats  # (plans, steps + 1, columns)
    sums: Floats  # (plans, steps + 1, 3): the cost, penalties and violation so far
    peaks: Floats  # (plans, steps)
    extras: Floats  # (plans, 2): the cost of starts and of the peak; the limits on switching broken

    def rows(self, rows: Ints) -> "_Plans":
        return _Plans(*(array[rows] for array in vars(self).values()))

    @property
    def bills(self) -> Floats:
        return self.sums[:, -1, 0] + self.extras[:, 0]

    @property
    def costs(self) -> Floats:
        return self.bills + self.sums[:, -1, 1]

    def joined(self, other: "_Plans") -> "_Plans":
        return _Plans(
            *map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True))
        )


class Polish:
    def __init__(self, whole: LocalProblem, ends: Ends, seed: int) -> None:
        self._whole, self._ends = whole, ends
        self._stepper, self._fleet, self._penalties = whole.stepper, whole.fleet, whole.penalties
        self._random = np.random.default_rng(seed)

    def improve(self, plans: Sequence[Ints], effort: float, deadline: float) -> list[Candidate]:
        """The best plans found from these, the best first."""
        system, size = self._stepper.system, len(plans)
        steps = system.clock.steps
        starts = system.start_levels, self._whole.start_memory
        levels, memory = (np.tile(start, (size, steps + 1, 1)) for start in starts)
        blanks = map(np.zeros, ((size, steps + 1, 3), (size, steps), (size, 2)))
        pool = _Plans(np.array(plans), levels, memory, *blanks)
        pool = self._fittest(self._stepped(pool, np.zeros(size, dtype=np.int64)))
        row = self._whole.effort * steps / 2
        batch, seen = int(np.clip(_BATCH_EFFORT / row, *_BATCH)), {plan.tobytes() for plan in plans}
        best, idle, longest = self._standing(pool), 0, 0.0
        while idle < _PATIENCE and effort > 0 and (began := time.monotonic()) + longest < deadline:
            pool = self._fittest(pool.joined(self._neighbours(pool, batch, seen)))
            standing = self._standing(pool)
            best, idle = (standing, 0) if standing < best else (best, idle + 1)
            effort, longest = effort - batch * row, max(longest, time.monotonic() - began)
        costs, violations = pool.bills, self._violations(pool)
        order = np.lexsort((pool.costs, violations))
        return [Candidate(pool.plans[k], float(costs[k]), float(violations[k])) for k in order]

    def _violations(self, pool: _Plans) -> Floats:
        return pool.sums[:, -1, 2] + self._misses(pool).sum(axis=1) + pool.extras[:, 1]

    def _misses(self, pool: _Plans) -> Floats:
        return self._ends.misses(pool.levels[:, -1], END_SLACK)

    def _standing(self, pool: _Plans) -> tuple[float, float]:
        return min(zip(self._violations(pool).tolist(), pool.costs.tolist(), strict=True))

    def _fittest(self, pool: _Plans) -> _Plans:
        """By turns, the best by the verdict's order and the best by cost with penalties."""
        costs, violations = pool.costs, self._violations(pool)
        priced = costs + self._misses(pool) @ self._penalties.per_miss
        strict = np.lexsort((costs, violations))
        lenient = np.argsort(np.where(violations > 0, priced, np.inf), kind="stable")
        order = np.stack([strict, lenient], axis=1).ravel()
        # Plans that differ only in where a pump stalls would crowd the others out.
        _, firsts = np.unique(np.round(priced[order] / self._penalties.step, 5), return_index=True)
        return pool.rows(order[np.sort(firsts)[: 2 * _KEPT]])

    def _neighbours(self, pool: _Plans, batch: int, seen: set[bytes]) -> _Plans:
        parents = (len(pool.plans) * self._random.random(4 * batch) ** 2).astype(np.int64)
        plans = self._moved(pool.plans[parents])
        again = self._random.random(len(plans)) < 0.3
        plans[again] = self._moved(plans[again])
        fresh: list[np.intp] = []
        for k in np.flatnonzero(self._fleet.account(plans)[1] == 0):
            if len(fresh) < batch and (key := plans[k].tobytes()) not in seen:
                seen.add(key)
                fresh.append(k)
        copies = pool.rows(parents[fresh])
        firsts = (plans[fresh] != copies.plans).any(axis=2).argmax(axis=1)
        return self._stepped(replace(copies, plans=plans[fresh]), firsts)

    def _moved(self, plans: Ints) -> Ints:
        """Drop a running step, add one, or both: mostly in one group, and mostly at a switch."""
        size, random, sizes = len(plans), self._random, self._fleet.sizes
        rows, moved = np.arange(size), plans.copy()
        kind, groups = random.random(size), random.integers(len(sizes), size=size)
        for change, applies in ((-1, kind < 0.9), (1, kind > 0.15)):
            column = plans[rows, :, groups]
            padded = np.pad(column, ((0, 0), (1, 1)), mode="edge") * change
            at_switch = np.maximum(padded[:, :-2], padded[:, 2:]) > column * change
            possible = (column + change >= 0) & (column + change <= sizes[groups, None])
            draws = random.random(column.shape) ** np.where(at_switch, 0.3, 1)
            steps = (possible * draws).argmax(axis=1)
            moved[rows, steps, groups] += change * (applies & possible[rows, steps])
            groups = np.where(
                random.random(size) < 0.2, random.integers(len(sizes), size=size), groups
            )
        return self._fleet.obeying(self._fleet.switched(plans, moved))

    def _stepped(self, pool: _Plans, firsts: Ints) -> _Plans:
        """Bring each trajectory up to date from its first changed step, in place."""
        for step in range(pool.plans.shape[1]):
            rows = np.flatnonzero(firsts <= step)
            rows = rows[np.lexsort(pool.plans[rows, step].T)]
            outcome, costs = self._whole.step(
                step,
                pool.levels[rows, step],
                pool.plans[rows, step],
                memory=pool.memory[rows, step],
            )
            added = (outcome.cost, costs - outcome.cost, outcome.violation)
            pool.levels[rows, step + 1] = outcome.levels
            pool.memory[rows, step + 1] = outcome.memory
            pool.sums[rows, step + 1] = pool.sums[rows, step] + np.stack(added, axis=1)
            pool.peaks[rows, step] = self._whole.peak(outcome)
        tolls, pool.extras[:, 1] = self._fleet.account(pool.plans)
        pool.extras[:, 0] = tolls + self._stepper.system.charge_for(pool.peaks.max(axis=1))
        return pool
