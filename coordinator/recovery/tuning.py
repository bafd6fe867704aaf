"""The tuned constants of the recovery."""

from dataclasses import dataclass


@dataclass(frozen=True)
class RecoveryTuning:
    # The joint beam steps this many controls for each state that it keeps.
    children: int = 4
    # The candidates that a beam hands on, to the repair or to EPANET.
    replays: int = 8
    # The most of a local search's candidates that EPANET replays. They are alike, so if a few are
    # refuted, a correction is likelier to help than one more replay.
    replays_of_repair: int = 3
    # The times that a local search is run, if EPANET keeps refuting what the stepper accepts.
    attempts: int = 4
    # The weight of a violation at more demand, where a plan may lack that margin. A centimetre of
    # any other outweighs ten metres of it.
    margin_weight: float = 1e-3
    # Values made with a gentler penalty are less blurred and may rule out more, so their beam
    # draws its `BeamTuning.distinct` at random, up to this.
    most_distinct: float = 2.2
    # The cores that one search uses on average, at most. Each further such group runs another beam.
    cores_per_search: int = 4
    # The share of the cost that a polish may be hoped to gain. One that closes this share of the
    # gap to a target is worth more than a new iteration, and so is followed by another.
    polish_reach: float = 0.01
    gap_closed: float = 0.25
    # By the clock, a polish runs on each core from its own seed, up to this many. The best of more
    # is hardly better, so further cores take their tasks.
    most_polishes: int = 8


@dataclass(frozen=True)
class LocalSearchTuning:
    # The sequences kept: this many of the best, and as many that are cheap but break a limit.
    kept: int = 24
    # The random neighbours in a generation: about this effort in seconds, between these counts.
    # Fewer waste the kernel's lanes; more put off the choice of new parents.
    batch_effort: float = 0.15
    batch: tuple[int, int] = (96, 768)
    # The most links of a chain with the least batch, and in proportion with a larger one. They
    # fill the kernel's lanes twice, on two cores if there are two.
    chain_links: int = 32
    # The least neighbours in a task, which fill over half of the kernel's lanes; and its least
    # effort in seconds, against the 3 ms or so that Python takes to go through a day.
    task_rows: int = 9
    task_effort: float = 0.012
    # Random generations without a gain, after which the polish stops; and after which a repair
    # gives up on an infeasible sequence.
    patience: int = 40
    repair_patience: int = 3
    # Guided generations in a row that may gain nothing; the first may have had a stale model.
    guided_patience: int = 3
    # A repair counts a gain under this share of the cost as none. On a large network, small gains
    # come in long runs, which add up to a per cent.
    least_gain: float = 3e-4
    # The most generations of a repair. On Net6, the largest case, these take nearly all the gain.
    repair_generations: int = 30
    # A missed end level is first priced at this multiple of the dearest water, as if this share of
    # the tank's height were missing besides. The price grows by this factor in each generation.
    # It starts low, since most of a repair's saving is made while it still tolerates misses.
    miss_price: float = 1.0
    any_miss: float = 0.03
    price_growth: float = 4.0
    # The share of the parts' price of storage that a surplus is credited at. It is under 1, so
    # that giving up the dearest water still pays.
    storage_credit: float = 0.75
    # The controls that may have changed before the linear model is built again.
    most_drift: int = 24
    # A move that did harm is barred at once, and then with a chance that falls by this factor.
    bar_decay: float = 0.8
    # The chances that a random move drops a running step, and that it adds one. Both are high,
    # since a move that keeps the volume is the likeliest to stay feasible.
    drop_chance: float = 0.9
    add_chance: float = 0.85
    # The chances that it adds in another group than it dropped in, and that a second move follows.
    other_group_chance: float = 0.2
    second_move_chance: float = 0.3
    # How much likelier a step is chosen if it is next to a switch, where a move adds no start.
    switch_preference: float = 3.3


@dataclass(frozen=True)
class LinearModelTuning:
    # The secants are taken over this share of a tank's height. Narrower ones see solver noise.
    probe: float = 0.04
    # The share of each move's effect that is distrusted, so that a long chain keeps a margin.
    pessimism: float = 0.03
    # Two moves are paired if the cosine between their effects on stored volumes is under this.
    opposed: float = -0.5
    # Caps on memory and time: numbers in the table of effects, pairs, and pairs checked in full.
    most_effects: int = 4_000_000
    most_pairs: int = 40_000
    shortlist: int = 600
    # The times that the shortlist is drawn up anew while a chain is built.
    passes: int = 6


@dataclass(frozen=True)
class PolishTuning:
    # The share of a polish that goes to iterated local search. Random moves have the rest. Networks
    # with many pumps gain by the first, and those whose tanks fill by the second.
    iterated_share: float = 0.65
    # The changes in a row that may gain nothing. On the Seine, about one in five gains.
    patience: int = 12
    # It goes on from a schedule that is this share of the cost dearer than the best.
    tolerance: float = 3e-3
    # The most moves in a change is drawn between these, evenly in its logarithm. A chain finds what
    # fewer would, and with more the linear model is far out.
    trust_region: tuple[int, int] = (10, 200)
    # The spread of the noise on each move's cost, as a share of it, so that no change is repeated.
    cost_noise: float = 0.01
    # A missed limit costs this multiple of the dearest water, so that it is a last resort.
    miss_price: float = 5.0
    # The random roundings of a solution. With the dive's, they fill the kernel's lanes.
    roundings: int = 15
    # A dive fixes this share of the fractional moves at a time. To make up for them it has this
    # many unused moves for each, and this many moves beyond the trust region.
    fixed_share: float = 0.25
    substitutes: int = 5
    spare_moves: int = 20


@dataclass(frozen=True)
class WeightTuning:
    # A terminal weight is multiplied by the first if its tank still ends short after the repair,
    # by the second if only the beam's sequence did, and by the third if neither did.
    growth: tuple[float, float, float] = (1.8, 1.1, 0.85)
    # Its range: under it a miss is cheaper than water, and over it the grid blurs the penalty.
    terminal_range: tuple[float, float] = (0.4, 12.0)
    # The spread of the log-normal noise on it, which makes each iteration search a new region.
    # It earns nothing in eight iterations. But without it and the fall above, a default run of van
    # Zyl at 15 minutes ends 0.2 % dearer.
    noise: float = 0.2
    # The least weight on violations that is drawn for an uncut network.
    least_violation: float = 0.07
    # A safe plan backs off from empty by this multiple of what a stress took from a tank.
    drift: float = 1.2


RECOVERY, LOCAL_SEARCH = RecoveryTuning(), LocalSearchTuning()
LINEAR_MODEL, POLISH, WEIGHTS = LinearModelTuning(), PolishTuning(), WeightTuning()
