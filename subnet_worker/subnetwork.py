"""A sub-network: the workers of its parts, and the searches in the windows that they lie in."""

import functools
from collections.abc import Sequence

from consigne.runtime.allowance import Allowance
from consigne.runtime.arrays import Floats
from consigne.runtime.codec import unpack
from consigne.subnet_worker.messages import Assignment, Policy, Reply, Request, WorkerInfo
from consigne.subnet_worker.search.messages import SearchReply, SearchRequest, Window
from consigne.subnet_worker.search.window import WindowSearch
from consigne.subnet_worker.search.window_model import WindowModel
from consigne.subnet_worker.worker import Worker

_MODELS_KEPT = 64  # more than the windows that overlap one sub-network, as a rule

Requests = tuple[tuple[int, Request], ...]  # each with the number of its part


class Subnetwork:
    def __init__(self, assignments: Sequence[tuple[int, Assignment]]) -> None:
        self._workers = {part: Worker(assignment) for part, assignment in assignments}
        self._model = functools.lru_cache(_MODELS_KEPT)(_model_of)

    def infos(self) -> tuple[WorkerInfo, ...]:
        return tuple(worker.info() for worker in self._workers.values())

    def solve(self, requests: Requests, deadline: Allowance) -> tuple[Reply, ...]:
        return tuple(self._workers[part].solve(each, deadline) for part, each in requests)

    def respond(self, requests: Requests, deadline: Allowance) -> tuple[Floats, ...]:
        return tuple(self._workers[part].respond(each, deadline) for part, each in requests)

    def policies(self, requests: Requests, deadline: Allowance) -> tuple[Policy, ...]:
        return tuple(self._workers[part].policy(each, deadline) for part, each in requests)

    def search(self, request: SearchRequest, deadline: Allowance) -> SearchReply:
        model = self._model(request.window, request.conditions.back_off)
        return WindowSearch(model, request, deadline).run()


def _model_of(window: bytes, back_off: float) -> WindowModel:
    return WindowModel(unpack(Window, window), back_off)
