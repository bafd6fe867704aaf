"""The constants of the lower bound. None bears on whether it holds, only on how high it is."""

from dataclasses import dataclass


@dataclass(frozen=True)
class BoundTuning:
    # The most effort, in seconds, of solving two corners under each control of a zone in each
    # period. C-Town's 4,096 controls take a third of it.
    most_listing: float = 10.0
    most_controls: int = 2**16
    few_controls: int = 64
    full_depth: float = 60.0
    # The effort of the first round of splitting, in seconds; its growth by round; and its most,
    # which keeps a round short enough for the bound to be reported as it rises.
    first_effort: float = 0.05
    growth: float = 1.5
    most_effort: float = 2.5
    box_effort: float = 4e-6  # s of numpy's for a box, beside its solutions
    task_effort: float = 0.1  # s in a task; it is also how promptly the bound stops
    most_numbers: float = 4e7  # in all boxes together: 320 MB
    # Splitting ends when the boxes' widths are estimated to cost this share of the bound.
    least_error: float = 3e-4
    # Each m3 of an interval's width counts as this share of the price of water, even if the present
    # prices are indifferent to it. Narrower boxes would change those prices.
    width_price: float = 0.02
    # The master problem: solutions in a round; columns for each zone and period in each; and the
    # first half-width of the trust region, as a share of the price of water.
    master_rounds: int = 20
    columns: int = 3
    first_radius: float = 0.5
    least_radius: float = 0.02
    price_error: float = 0.002
    batches: int = 2
    error_share: float = 0.3
    shrink: float = 0.6
    tie_scale: float = 0.05


TUNING = BoundTuning()


@dataclass(frozen=True)
class CellTuning:
    first_cells: int = 2000
    more_work: float = 2.0
    growths: tuple[float, float] = (2.0, 8.0)
    area_power: float = 0.5
    coarser: float = 1.0
    most_window: float = 2e7
    move_effort: float = 2e-6
    task_effort: float = 0.05
    most_events: int = 4
    most_branches: int = 20
    shares: tuple[float, ...] = (0, 0.5, 1)
    reach_rounds: int = 3


CELLS = CellTuning()


@dataclass(frozen=True)
class SearchTuning:
    node_effort: float = 1e-6
    task_effort: float = 0.02
    cost_error: float = 1e-4


SEARCH = SearchTuning()
