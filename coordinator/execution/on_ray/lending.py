"""Splitting a stepper's batches over other nodes."""

import itertools
from collections.abc import Sequence

import numpy as np

from coordinator.execution.on_ray.watching import Loss, Watched, gather
from hydraulics.arrays import Floats
from hydraulics.runtime.codec import pack, unpack
from hydraulics.runtime.threads import cores, share_edges
from hydraulics.stepping import NO_BOUNDARY, Batch, Boundary, Outcome, Stepper

_WORTH_A_CALL = 3e-3  # s of work for each core here, under which it is all done here


class Hands:
    """A `Lender` of these `SteppingActor`s. What a lost one owed is done here."""

    def __init__(self, actors: Sequence[Watched], incidents: list[str]) -> None:
        self.actors, self.incidents = list(actors), incidents

    def __call__(self, stepper: Stepper) -> Stepper:
        return _Split(stepper, self) if self.actors else stepper


class _Split:
    def __init__(self, stepper: Stepper, hands: Hands) -> None:
        self.system, self.effort = stepper.system, stepper.effort
        self._own, self._hands, self._told = stepper, hands, set[Watched]()

    def step(
        self,
        step: int,
        levels: Floats,
        values: Floats,
        boundary: Boundary = NO_BOUNDARY,
        memory: Floats | None = None,
        edges: Sequence[int] = (),
    ) -> Outcome:
        whole, actors = Batch(step, levels, values, boundary, memory), list(self._hands.actors)
        if len(levels) * self.effort < _WORTH_A_CALL * cores():
            return whole.through(self._own)
        edges = share_edges(len(levels), self.effort)
        power = np.cumsum([0, cores(), *(actor.node.cores for actor in actors)])
        firsts = np.ceil(power / power[-1] * (len(edges) - 1)).astype(int).tolist()
        own, *lent = (
            whole.rows(slice(edges[a], edges[b]), [edge - edges[a] for edge in edges[a : b + 1]])
            for a, b in itertools.pairwise(firsts)
        )
        batches = {actor: b for actor, b in zip(actors, lent, strict=True) if len(b.levels)}
        calls = {actor: (actor, self._send(actor, batch)) for actor, batch in batches.items()}
        outcomes = [own.through(self._own)]
        for actor, answer in gather(calls).items():
            if isinstance(answer, Loss):
                self._hands.actors.remove(actor)
                self._hands.incidents.append(
                    f"The actor that lent the cores of {actor.node.name} {answer.how}. "
                    "The others did its work."
                )
                outcomes.append(batches[actor].through(self._own))
            else:
                outcomes.append(unpack(Outcome, answer))
        return Outcome.joined(outcomes)

    def _send(self, actor: Watched, batch: Batch) -> object:
        system = None if actor in self._told else self.system.packed
        self._told.add(actor)
        return actor.handle.step.remote(self.system.digest, system, pack(batch))
