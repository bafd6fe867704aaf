"""Picking moves by the linear model: one single or pair after another, each of which should pay."""

from dataclasses import dataclass

import numpy as np

from consigne.runtime.arrays import Bools, Floats, Ints
from consigne.scenarios.ends import Ends
from consigne.subnet_worker.dp.values import END_SLACK
from consigne.subnet_worker.model.level_limits import LevelLimits
from consigne.subnet_worker.model.subproblem import Subproblem
from consigne.subnet_worker.search.linear_model import Moves, switching_costs
from consigne.subnet_worker.search.population import Population
from consigne.subnet_worker.search.tuning import LINEAR_MODEL as TUNING


@dataclass(frozen=True)
class EndPrices:
    """What it costs to miss each tank's end level, and then the total's."""

    ends: Ends
    per_metre: Floats
    at_once: Floats  # for any miss, so that a small one is worth mending too
    storage: float = 0.0  # what is credited for each m3 over the least total

    def merits(self, local: Subproblem, pool: Population) -> Floats:
        """Return each sequence's cost with these prices added. The lower is the better."""
        paid = pool.misses @ self.per_metre + (pool.misses > 0) @ self.at_once
        if self.storage:
            surplus = self.ends.stored(pool.levels[:, -1]) - self.ends.volume[0]
            paid = paid - self.storage * np.maximum(surplus, 0)
        return pool.costs + local.penalties.of_breach(pool.broken) + paid


def tried_chain(
    local: Subproblem,
    prices: EndPrices,
    moves: Moves,
    start: Population,
    length: int,
    barred: Bools,
) -> tuple[Population, Bools]:
    """Simulate each prefix of a chain, and then the chain without the links that did harm.

    `start` has one row. Return all that was simulated, and the controls that the harm was in.
    """
    sequence = start.sequences[0]

    def prefixes(links: Ints, skipped: int = 0) -> Population:
        sequences = (sequence + links.cumsum(axis=0))[skipped:]
        parents = np.zeros(len(sequences), dtype=np.int64)
        return start.children(local, prices.ends, parents, sequences)

    links = Chain(local.nominal, prices, moves, barred).links(sequence, start.levels[0], length)
    children = prefixes(links)
    harmful = np.diff(prices.merits(local, Population.joined([start, children]))) >= 0
    if harmful.any() and not harmful.all():
        children = Population.joined([children, prefixes(links[~harmful], int(harmful.argmax()))])
    return children, np.count_nonzero(links[harmful], axis=0) > 0


class Chain:
    def __init__(self, local: Subproblem, prices: EndPrices, moves: Moves, barred: Bools) -> None:
        """Prepare to chain moves, of which none may change the `barred` (steps, groups)."""
        self._local, self._moves, self._barred = local, moves, barred
        self._limits = LevelLimits.of(
            local.stepper.system,
            moves.floors,
            prices.ends,
            END_SLACK,
            (prices.per_metre, prices.at_once),
            local.penalties.per_breach,
            prices.storage,
        )
        self._no_move = np.full((1, 2), len(moves.steps) - 1)
        self._touched: Bools = (moves.changes != 0) @ local.pumps.same_unit

    def links(self, sequence: Ints, levels: Floats, length: int) -> Ints:
        """Return (links, steps, groups): what each link adds to a sequence with these levels."""
        moves, links = self._moves, list[Ints]()
        levels = levels[1:] - moves.deficits  # so that a move gains by any water it brings in time
        closed = self._barred | (sequence != moves.sequence)
        for _ in range(TUNING.passes):
            # Switching was accounted for each pair alone, so those that one affects wait a pass.
            count, timed = len(links), closed & False
            (penalty,) = self._penalties(levels, self._no_move)
            free = ~(closed[moves.steps] & self._touched).any(axis=1)
            for first, second, cost in self._shortlist(sequence, levels, free):
                if len(links) == length or not (free[first] and free[second]):
                    continue
                (paid,) = self._penalties(levels, np.array([[first, second]]))
                if cost + paid < penalty - 1e-9:
                    links.append(np.zeros_like(sequence))
                    for move in (first, second):
                        links[-1][moves.steps[move]] += moves.changes[move]
                    levels = levels + moves.effects[first] + moves.effects[second]
                    sequence, penalty = sequence + links[-1], paid
                    closed = closed | (links[-1] != 0)
                    timed = timed | self._local.pumps.affected(links[-1] != 0)
                    free = ~((closed | timed)[moves.steps] & self._touched).any(axis=1)
            if len(links) in (count, length):
                break
        return np.array(links, dtype=np.int64).reshape(-1, *sequence.shape)

    def _shortlist(
        self, sequence: Ints, levels: Floats, free: Bools
    ) -> list[tuple[int, int, float]]:
        """Return the pairs of free moves that would pay now, best first, each with its cost."""
        moves = self._moves
        pairs = moves.pairs[free[moves.pairs[:, 0]] & free[moves.pairs[:, 1]]]
        first, second = pairs.T
        switching = switching_costs(self._local, moves, sequence, pairs)
        costs = moves.costs[first] + moves.costs[second] + switching
        # Most are judged by the end of the day alone, which is far quicker. If a tank breaks a
        # limit on the way, every single move is judged in full too.
        (now,), (at_end,) = (self._penalties(levels, self._no_move, x) for x in (True, False))
        gains = costs + self._penalties(levels, pairs, all_day=False) - at_end
        rows = np.flatnonzero(gains < 0)
        rows = rows[np.argsort(gains[rows], kind="stable")[: TUNING.shortlist]]
        if now > at_end:
            rows = np.union1d(rows, np.flatnonzero(second == len(moves.steps) - 1))
        gains = costs[rows] + self._penalties(levels, pairs[rows]) - now
        rows = rows[np.argsort(gains, kind="stable")[: (gains < 0).sum()]]
        return list(zip(*pairs[rows].T.tolist(), costs[rows].tolist(), strict=True))

    def _penalties(self, levels: Floats, pairs: Ints, all_day: bool = True) -> Floats:
        return self._limits.penalties(levels, self._moves.effects, pairs, all_day)
