"""The pool whose tasks are Ray's, which it schedules over all cores and nodes.

A short batch stays on the threads of its actor, if the actor's node has the cores for it.
A task is a pure function, so whoever waits for one that is lost or late simply does it itself.
"""

import functools
import hashlib
import io
import pickle
import time
import weakref
from collections import OrderedDict
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import ray
from ray import cloudpickle

from coordinator.execution.on_ray.nodes import Cluster, Node, identity
from hydraulics.compiled.stepper import CompiledStepper
from hydraulics.runtime.tasks import Piece, Pool, Result
from hydraulics.runtime.timesheet import Busy, Timesheet, current_stage, keeping, timed, timesheet
from hydraulics.supply_stepper import SupplyStepper
from subnet_worker.actor import prepare_process
from subnet_worker.dp.values import ValueFunction
from subnet_worker.model.groups import PumpGroups

# These are large and never change. Each goes to the object store once, and tasks carry its key.
_BY_REFERENCE = frozenset((CompiledStepper, SupplyStepper, PumpGroups, ValueFunction))
_CACHED = 48 * 2**20  # bytes of them that a worker keeps unpacked
# The least effort of a task, in seconds: while every core is busy, its messages take 10 to 20 ms.
_LEAST_EFFORT = 0.02
# The effort from which a task is no slower than a thread, though its worker may have to start.
_LONG_EFFORT = 0.3
_PATIENCE = 4.0  # s past twice the time of the caller's own share, after which a task is late
_RECOUNT = 2.0  # s between counts of a cluster's cores, since nodes come and go
_WAITING_THREADS = 1024  # they only wait for actors, and are made as they are needed


@dataclass(frozen=True)
class _Stored:
    key: bytes
    reference: Any


class RayPool(Pool):
    def __init__(self, cluster: Cluster, node: Node) -> None:
        """`node` is the one that this process is on."""
        super().__init__(cluster.cores, node.cores - 1)
        self._background = ThreadPoolExecutor(_WAITING_THREADS, "waiting")
        self._cluster, self._node, self._counted = cluster, node, time.monotonic()
        self._stored: dict[int, _Stored] = {}
        self._task: Any = None

    @property
    def cores(self) -> int:
        if self._cluster.may_change and time.monotonic() > self._counted + _RECOUNT:
            self._cores, self._counted = self._cluster.present_cores(), time.monotonic()
        return self._cores

    def spread(
        self, function: Callable[[Piece], Result], pieces: Sequence[Piece], effort: float
    ) -> list[Result]:
        """As tasks if they are long, or if they reach more cores than this node's threads do."""
        count = min(int(effort / _LEAST_EFFORT), len(pieces), self.cores, self.allowed)
        is_short = count < 2 or effort / count < _LONG_EFFORT
        if is_short and count <= max(self.threads_for(pieces, effort), 1):
            return super().spread(function, pieces, effort)
        own, *others = (pieces[k::count] for k in range(count))
        waits = self._submit(function, others)
        done = [_each_of(function, own), *(wait() for wait in waits)]
        return [done[k % count][k // count] for k in range(len(pieces))]

    def threads_for(self, pieces: Sequence[Piece], effort: float) -> int:
        return min(super().threads_for(pieces, effort), self._node.cores)

    def _submit(
        self, function: Callable[[Piece], Result], tasks: Sequence[Sequence[Piece]]
    ) -> list[Callable[[], list[Result]]]:
        """Start a task for each list of pieces."""
        stage, began, options = current_stage(), time.monotonic(), self._cluster.task_options

        @functools.cache
        def late() -> float:
            """It is first asked once the caller has done a like share of the work itself."""
            return (now := time.monotonic()) + (now - began) + _PATIENCE

        self._task = self._task or ray.remote(num_cpus=1, max_retries=0, **options)(task)
        with timed("messages"):
            calls = [
                self._task.remote(*self._packed((function, pieces)), stage, self._cluster.code)
                for pieces in tasks
            ]
        return [
            functools.partial(self._result, call, late, functools.partial(_each_of, function, own))
            for call, own in zip(calls, tasks, strict=True)
        ]

    def _result(
        self, call: Any, late: Callable[[], float], again: Callable[[], list[Result]]
    ) -> list[Result]:
        try:
            with timed("messages"):
                seconds = max(late() - time.monotonic(), 0.01)
                results, busy = pickle.loads(ray.get(call, timeout=seconds))
        except ray.exceptions.GetTimeoutError:
            ray.cancel(call)
        except ray.exceptions.RayTaskError:  # if the fault is ours, it will show again here
            self.incidents.append("A task failed on another process, and was done again.")
        except ray.exceptions.RayError:
            self.incidents.append("The worker of a task was lost, and the task was done again.")
        else:
            timesheet().merge(busy)
            return results
        return again()

    def _packed(self, work: object) -> tuple[bytes, dict[bytes, Any]]:
        """The work, and the references that it needs."""
        references, stored = {}, self._store

        class Packer(cloudpickle.Pickler):
            def persistent_id(self, value: object) -> bytes | None:
                if type(value) not in _BY_REFERENCE:
                    return None
                found = stored(value)
                references[found.key] = found.reference
                return found.key

        Packer(data := io.BytesIO()).dump(work)
        return data.getvalue(), references

    def _store(self, value: Any) -> _Stored:
        if id(value) not in self._stored:
            data = pickle.dumps(value)
            key = value.system.digest if hasattr(value, "system") else hashlib.sha1(data).digest()
            self._stored[id(value)] = _Stored(key, ray.put(data))
            weakref.finalize(value, self._stored.pop, id(value))
        return self._stored[id(value)]


_cache: OrderedDict[bytes, tuple[object, int]] = OrderedDict()  # in a worker: values, and sizes


def task(work: bytes, references: dict[bytes, Any], stage: str, code: str | None) -> bytes:
    """`code` is the identity that this node must have, if it may have joined unchecked."""
    if code and code != identity():
        raise RuntimeError(f"This node has Consigne {identity()}, and not {code}.")
    prepare_process()

    class Unpacker(pickle.Unpickler):
        def persistent_load(self, key: bytes) -> object:
            return _fetched(key, references)

    with keeping(Timesheet("tasks")) as sheet, timed("messages"):
        function, pieces = Unpacker(io.BytesIO(work)).load()
        with timed(stage):
            results = _each_of(function, pieces)
    busy: tuple[Busy, ...] = sheet.entries
    return pickle.dumps((results, busy))


def _each_of(function: Callable[[Piece], Result], pieces: Sequence[Piece]) -> list[Result]:
    return [function(piece) for piece in pieces]


def _fetched(key: bytes, references: dict[bytes, Any]) -> object:
    """What the task itself needs is never dropped, since the next one will need it too."""
    if key not in _cache:
        data = ray.get(references[key])
        for other in [each for each in _cache if each not in references]:
            if sum(size for _, size in _cache.values()) + len(data) > _CACHED:
                del _cache[other]
        _cache[key] = pickle.loads(data), len(data)
    _cache.move_to_end(key)
    return _cache[key][0]
