"""Carrying out an order on a Ray that is running."""

import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from consigne.coordinator.execution.inline import attempt
from consigne.coordinator.execution.messages import News, Order
from consigne.coordinator.execution.on_ray.coordination import run_on_actors
from consigne.coordinator.execution.on_ray.nodes import Cluster, Node, check_nodes, living_nodes
from consigne.coordinator.execution.on_ray.watching import Loss, Watched, gather
from consigne.coordinator.messages import Job
from consigne.runtime.codec import pack, unpack
from consigne.subnet_worker.actor import Actor

_TRIES = 2  # of a job whose actor is lost


class JobActor(Actor):
    def attempt(self, packed: bytes, seconds: float) -> bytes:
        job = unpack(Job, packed)  # each core has a job of its own
        return pack(attempt(replace(job, settings=replace(job.settings, cores=1)), seconds))


def carry_out(order: Order, private: bool) -> Iterator[News]:
    """`private` says that the only node is this machine, which has what this process has."""
    deadline, incidents = time.monotonic() + order.seconds, list[str]()
    nodes, unfit = living_nodes(), list[Node]()
    for news in () if private else check_nodes(nodes, unfit):
        deadline += news.delay
        incidents.append(news.incident)
        yield news
    nodes = [node for node in nodes if node not in unfit]
    if not order.start:
        yield from _side_by_side(order, nodes)
        return
    start = replace(order.start, incidents=(*order.start.incidents, *filter(None, incidents)))
    yield from map(News, run_on_actors(order, start, Cluster(tuple(nodes), order.cores), deadline))


def _side_by_side(order: Order, nodes: list[Node]) -> Iterator[News]:
    """An actor for each core takes the jobs in turn."""
    places = [node for k in range(max(n.cores for n in nodes)) for node in nodes if k < node.cores]
    todo, tries = list(range(len(order.jobs))), Counter[int]()
    idle = [Watched(JobActor, node, "variants") for node in places[: len(todo)]]
    busy: dict[int, tuple[Watched, Any]] = {}
    try:
        while todo or busy:
            while todo and idle:
                k, actor = todo.pop(0), idle.pop(0)
                busy[k] = actor, actor.handle.attempt.remote(order.jobs[k], order.seconds)
            k, answer = gather(busy, neighbours=len(places))
            actor, tries[k] = busy.pop(k)[0], tries[k] + 1
            if not isinstance(answer, Loss):
                idle.append(actor)
                yield replace(unpack(News, answer), job=k)
                continue
            text = f"The actor of a variant, on {actor.node.name}, {answer.how}."
            nodes = [node for node in nodes if node != actor.node] or nodes
            idle.append(Watched(JobActor, nodes[k % len(nodes)], "variants"))
            todo += [k] * (again := tries[k] < _TRIES)
            yield News(incident=f"{text} It began again.") if again else News(None, text, job=k)
    finally:
        for actor in (*idle, *(actor for actor, _ in busy.values())):
            actor.kill()
