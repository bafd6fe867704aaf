"""What the coordination earns: the same fixed work, without prices and without value functions."""

import argparse
from collections.abc import Mapping
from dataclasses import replace

from benchmarks.cases import CASES
from benchmarks.measure import cost_text, print_header, print_row
from consigne.preparation import plan_for, read_input
from coordinator.coordinator import Coordinator
from coordinator.executor import InlineExecutor
from coordinator.messages import Job, Progress
from coordinator.verification import fallback
from subnet_worker.messages import Reply, Request, Revised, Revision

_ITERATIONS = 10
_SECONDS = 3600.0


class _BeamAlone(InlineExecutor):
    """The parts revise nothing, so every schedule is the joint beam's."""

    def revise(self, requests: Mapping[int, Revision]) -> dict[int, Revised]:
        return {k: Revised(each.anchor.plan, each.expected.flow) for k, each in requests.items()}


class _BlindBeam(_BeamAlone):
    """And their value functions are zero. The penalty on the end levels stays."""

    def solve(self, requests: Mapping[int, Request]) -> dict[int, Reply]:
        replies = super().solve(requests)
        for k, reply in replies.items():
            stages = tuple(replace(s, values=0 * s.values) for s in reply.outlook.stages)
            replies[k] = replace(reply, outlook=replace(reply.outlook, stages=stages))
        return replies


_VARIANTS: dict[str, tuple[type[InlineExecutor], bool]] = {  # (the executor, no prices)
    "the whole method": (InlineExecutor, False),
    "--no-prices": (InlineExecutor, True),
    "the joint beam alone": (_BeamAlone, False),
    "the same beam, no value functions": (_BlindBeam, False),
}


def unpolished(executor: InlineExecutor, no_prices: bool, seed: int) -> str:
    options = {"iterations": _ITERATIONS, "no_prices": no_prices, "seed": seed}
    source = read_input(CASES["Richmond_skeleton"].network, options)
    job = Job(
        source.case.problem,
        plan_for(source),
        source.options.settings,
        Progress(fallback(source.case)),
    )
    coordinator = Coordinator(job, executor)
    while not (progress := coordinator.advance(_SECONDS)).stop_reason:
        pass
    return cost_text(progress.iterations[-1].best_cost)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    seeds = range(parser.parse_args().seeds)
    print_header("Richmond_skeleton, before polish", *(f"Seed {seed}" for seed in seeds))
    for name, (executor, no_prices) in _VARIANTS.items():
        print_row((name, *(unpolished(executor(), no_prices, seed) for seed in seeds)))


if __name__ == "__main__":
    main()
