"""The tuned constants of the rollouts and of the beam search."""

from dataclasses import dataclass


@dataclass(frozen=True)
class RolloutTuning:
    # The fewest and the most rollouts in an answer. Their mean varies as one over the root.
    runs: tuple[int, int] = (8, 192)
    # The best controls, by the tables, that are simulated at each step before one is chosen.
    rivals: int = 3


@dataclass(frozen=True)
class BeamTuning:
    # The least and the most states that are kept at a step. The most caps the memory.
    widths: tuple[int, int] = (4, 50_000)
    # States are merged in cells of levels until this many times the width remain. Just over 1,
    # the values only choose among like states, and their errors rule out few others.
    distinct: float = 1.05
    # States in different modes are kept apart if all the groups together have at most this many.
    # More would fill the beam with states of nearly the same levels.
    most_modes: int = 1000
    # A part's own beam steps this many controls for each state kept: many, so that the beam
    # spreads over levels that the values may misjudge. It has this share of the request's effort.
    response_children: int = 8
    response_effort: float = 0.3
    # Its proximal term, in steps of pumping for each change. Each change disturbs the neighbours,
    # so it should gain something.
    proximal: float = 0.002
    # The first and the finest size of a cell, as shares of a tank's height, and the factor by which
    # the size is adjusted.
    first_cell: float = 0.01
    finest_cell: float = 1e-5
    cell_factor: float = 1.3
    # The effort in seconds that the search adds for each state that it steps, and of reading one
    # value. Only their ratios to `Stepper.effort` matter, so they hold on any machine.
    state_effort: float = 2e-6
    read_effort: float = 5e-8
    # The least effort of a task in seconds, and its least rows: each begins with cold lanes.
    task_effort: float = 2e-3
    task_rows: int = 64


@dataclass(frozen=True)
class WindowTuning:
    # The beam steps this many controls for each state that it keeps.
    children: int = 4
    # The candidates that a beam hands on, to the repair or to EPANET.
    beam_candidates: int = 8
    # Those that a local search hands on. They are alike, so if a few are refuted, a correction is
    # likelier to help than one more replay.
    candidates: int = 3
    # The weight of a violation at more demand, where a plan may lack that margin. A centimetre of
    # any other outweighs ten metres of it.
    margin_weight: float = 1e-3
    # Values made with a gentler penalty are less blurred and may rule out more, so their beam
    # draws its `BeamTuning.distinct` at random, up to this.
    most_distinct: float = 2.2


ROLLOUT, BEAM, WINDOW = RolloutTuning(), BeamTuning(), WindowTuning()
