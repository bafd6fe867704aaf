"""Ray's workers, forked from one process that has imported and loaded all that they need.

A worker then starts in a fraction of the time, and shares most of its memory with the others. The
server has one thread and never connects to Ray, so that forking it is safe.
"""

import contextlib
import functools
import gc
import importlib
import marshal
import os
import select
import signal
import socket
import sys
import time
from dataclasses import dataclass

from consigne.coordinator.execution.cluster.forking import fork
from consigne.coordinator.execution.cluster.stand_in import LENGTH, SOCKET

_ROUND = 0.25  # s between looks at the workers
_PATIENCE = 8.0  # s that a worker may be stopped; an actor's owner reports it after 4
_ASKING = 5.0  # s for a stand-in to state its request
_SHARED = (
    "consigne.coordinator.execution.on_ray.orders",  # and with it all our actors and tasks
    "ray._private.workers.default_worker",
    "consigne.subnet_worker.solvers.aggregated",
    "consigne.subnet_worker.solvers.grid",
    # Ray would import these at each worker's first message, for 0.2 s.
    "ray._common.pydantic_compat",
    "ray._common.usage.usage_lib",
    "ray._private.arrow_serialization",
    "pydantic.v1",
)


class _Uncompiled(Exception):
    """The compiled code is not in the cache."""


@dataclass
class _Worker:
    stand_in: socket.socket
    stopped: int = 0  # rounds in a row


def open_socket() -> socket.socket:
    """Before the raylet starts, so that its first requests wait for the server."""
    listener = socket.socket(socket.AF_UNIX)
    listener.bind(SOCKET)
    listener.listen(socket.SOMAXCONN)
    return listener


def import_shared() -> None:
    for name in _SHARED:
        importlib.import_module(name)


class ForkServer:
    def __init__(self, listener: socket.socket) -> None:
        self._listener, self._workers = listener, dict[int, _Worker]()
        self._loaded = False

    def run(self) -> None:
        self._load()
        looked = time.monotonic()
        while True:
            poller = select.poll()
            for each in self._sockets():
                poller.register(each, select.POLLIN)
            ready = {number for number, _ in poller.poll(_ROUND * 1000)}
            for pid in [k for k, w in self._workers.items() if w.stand_in.fileno() in ready]:
                self._end(pid)
            if self._listener.fileno() in ready:
                self._fork_worker()
            if time.monotonic() - looked >= _ROUND:
                self._look()
                looked = time.monotonic()

    def _sockets(self) -> list[socket.socket]:
        return [self._listener, *(worker.stand_in for worker in self._workers.values())]

    def _load(self) -> None:
        """Never compile: the command does so, and the next request finds the result."""
        if not self._loaded:
            self._loaded = _load_if_cached()
            gc.freeze()  # or each worker's collections would copy every page

    def _fork_worker(self) -> None:
        stand_in, streams = self._listener.accept()[0], list[int]()
        try:
            stand_in.settimeout(_ASKING)
            head, streams, _, _ = socket.recv_fds(stand_in, LENGTH, 2)
            with stand_in.makefile("rb") as request:
                arguments, environment = marshal.loads(request.read(int.from_bytes(head)))
            self._load()
            work = functools.partial(_work, [stand_in, *self._sockets()], streams)
            pid = fork("ray::IDLE", functools.partial(work, arguments, environment))
            self._workers[pid] = _Worker(stand_in)
        except (OSError, EOFError):  # the raylet sees its worker die, and asks again
            stand_in.close()
        for number in streams:
            os.close(number)

    def _look(self) -> None:
        """Clear away the dead, and those that are stopped, which would hold a core for ever.

        Time is counted in rounds, so that a machine that was suspended whole loses no worker.
        """
        for pid, worker in list(self._workers.items()):
            state = os.waitid(os.P_PID, pid, os.WEXITED | os.WSTOPPED | os.WNOHANG | os.WNOWAIT)
            stopped = state is not None and state.si_code == os.CLD_STOPPED
            worker.stopped = worker.stopped + 1 if stopped else 0
            if (state and not stopped) or worker.stopped * _ROUND > _PATIENCE:
                self._end(pid)

    def _end(self, pid: int) -> None:
        os.kill(pid, signal.SIGKILL)
        os.waitpid(pid, 0)
        self._workers.pop(pid).stand_in.close()


def _load_if_cached() -> bool:
    from numba.core import event

    from consigne.subnet_worker.actor import prepare_process

    class Refusal(event.Listener):
        def on_start(self, _: object) -> None:
            raise _Uncompiled

        def on_end(self, _: object) -> None:
            pass

    with contextlib.suppress(_Uncompiled), event.install_listener("numba:compile", Refusal()):
        prepare_process()
        return True
    return False


def _work(
    inherited: list[socket.socket],
    streams: list[int],
    arguments: list[str],
    environment: dict[str, str],
) -> None:
    """Become the worker that the raylet asked for."""
    import ray
    from ray._private.workers.default_worker import initialize_default_worker

    for each in inherited:
        each.close()
    for target, number in enumerate(streams, start=1):
        os.dup2(number, target)
        os.close(number)
    os.environ.update(environment)
    sys.argv[1:] = [each for each in arguments if not each.startswith("--language=")]
    mode, worker = initialize_default_worker()
    try:
        if mode == ray.WORKER_MODE:
            worker.main_loop()
        while True:  # one that spills objects to disk works in Ray's own threads
            signal.pause()
    finally:
        ray.shutdown(_exiting_interpreter=True)
