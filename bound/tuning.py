"""The constants of the lower bound. None bears on whether it holds, only on how high it is.

Effort is in the rough seconds of `Stepper.effort`.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class BoundTuning:
    # With fixed work, the bound's effort for each iteration of the search.
    iteration_effort: float = 3.0
    task_effort: float = 0.05  # of a task, against some milliseconds for handing it over
    check_effort: float = 0.25  # that each core may do between two looks at the clock

    # A zone's controls are listed only up to this count, and this effort for their first boxes.
    # C-Town has 4,096, of which 864 are left once pumps stand in for each other.
    most_controls: int = 2**16
    most_listing: float = 20.0
    few_controls: int = 64  # up to which no pump stands for another, since that widens the boxes

    # The effort of the first round of splitting, its growth by round, and its most, which keeps a
    # round short enough for the prices to follow. A round splits in so many batches.
    first_effort: float = 0.05
    growth: float = 1.5
    most_effort: float = 2.5
    batches: int = 2
    box_effort: float = 4e-6  # numpy's for a box, beside its solutions
    most_numbers: float = 4e7  # in all the boxes together: 320 MB
    # A box is split if this share of its estimated error could make it the cheapest. At 0.5,
    # C-Town's bound is 2 % lower after 25 s, and with none the wide boxes hold the prices back.
    error_share: float = 0.2
    # In that estimate, each m3 of an interval's width counts as this share of the price of water,
    # even if the present prices are indifferent to it. Narrower boxes would change those prices.
    width_price: float = 0.02
    # The m of level that a tank's being full counts as, in choosing the side to split. Its inlet
    # is then shut, so heads may rise by as much as a pump lifts.
    full_depth: float = 60.0
    # Splitting ends when the estimated error is this share of the bound, or when so many rounds
    # of at least this effort have closed less than this share of the gap.
    least_error: float = 3e-4
    patience: int = 3
    telling_effort: float = 0.3
    least_gain: float = 0.04

    # The master problem: its most solutions in a round; the columns that each adds for a zone and
    # a period; and the share of the boxes' estimated error under which a gain is not pursued.
    master_rounds: int = 20
    columns: int = 3
    price_error: float = 0.002
    row_effort: float = 2e-5  # of a solution, for each row
    # Its trust region: the half-width at first, and the least at the start of a round, as shares
    # of the price of water; and what is left of it after a step that loses.
    first_radius: float = 0.5
    least_radius: float = 0.02
    shrink: float = 0.6
    tie_scale: float = 0.05  # a level changes a pump's cost by a few per cent, so ties are cheap


@dataclass(frozen=True)
class CellTuning:
    # With few tanks, the relaxation only has to find the prices, and stops at this effort a round.
    pricing_effort: float = 1.0
    most_controls: int = 256
    first_cells: int = 2000  # over all the tanks' ranges; fewer prune nothing
    # The program does this many times the search's work. A finer pass may raise the bound little,
    # and still spare the search nine tenths of its states.
    lead: float = 2.0
    # Each pass aims at this multiple of the last one's work, with between so many times the cells.
    more_work: float = 2.0
    growths: tuple[float, float] = (2.0, 8.0)
    # A cell's volume goes as this power of its tank's area. The enclosure's error would have cells
    # of equal depth (1), and the freedom within a cell would have them of equal volume (0).
    area_power: float = 0.5
    most_window: float = 2e7  # cells in the block around one step's: 160 MB
    most_moves: float = 1e7  # in a pass: 300 MB
    move_effort: float = 2e-6  # for a move and a hydraulic step, beside its solution
    # Tanks may fill this often in a slot, and branches multiply by this much, before the rest of
    # the slot is taken as a mixture. Later times are too ill known to follow.
    most_events: int = 4
    most_branches: int = 20
    shares: tuple[float, ...] = (0, 0.5, 1)  # of a tank's price, on its inflow in such a mixture
    reach_rounds: int = 3  # that narrow the volumes which the mixture can reach


@dataclass(frozen=True)
class SearchTuning:
    # The states kept at each step: at first, and how many times more in each later search.
    first_width: int = 2000
    growth: int = 3
    most_children: float = 3e6  # in a step: about 500 MB
    node_effort: float = 1.5e-6  # numpy's for a child, beside its hydraulics
    # The share of the width that may go to EPANET in one search, either because the stepper cannot
    # follow a step or to verify a whole schedule. A replay is the work of some thousand children.
    replay_share: float = 0.01
    replay_effort: float = 5e-3


TUNING, CELLS, SEARCH = BoundTuning(), CellTuning(), SearchTuning()
