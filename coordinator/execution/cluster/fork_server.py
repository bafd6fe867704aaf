"""Ray's workers, forked from one process that has imported and loaded all that they need.

A worker then starts in a fraction of the time, and shares most of its memory with the others. The
server has one thread and never connects to Ray, so that forking it is safe.
"""

import contextlib
import ctypes
import functools
import gc
import marshal
import os
import signal
import socket
import sys
import time
import traceback
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from multiprocessing.connection import wait

from consigne.coordinator.execution.cluster.stand_in import LENGTH

_ROUND = 0.25  # s between looks at the workers
_PATIENCE = 8.0  # s that a worker may be stopped; an actor's owner reports it after 4
_ASKING = 5.0  # s for a stand-in to state its request
_SET_DEATH_SIGNAL = 1  # PR_SET_PDEATHSIG


class _Uncompiled(Exception):
    """The compiled code is not in the cache."""


@dataclass
class _Worker:
    stand_in: socket.socket
    stopped: int = 0  # rounds in a row


def fork(title: str, work: Callable[[], object], closing: Iterable[int]) -> int:
    """Do `work` in a child that dies with this thread, and lacks the descriptors in `closing`."""
    from ray._raylet import setproctitle  # type: ignore[attr-defined]

    parent = os.getpid()
    if pid := os.fork():
        return pid
    status = 1
    try:
        ctypes.CDLL(None).prctl(_SET_DEATH_SIGNAL, signal.SIGKILL)
        if os.getppid() == parent:
            for number in closing:
                os.close(number)
            setproctitle(title)
            work()
            status = 0
    except SystemExit as leaving:
        status = int(bool(leaving.code))
    except BaseException:
        traceback.print_exc()
        sys.stderr.flush()
    finally:
        os._exit(status)


class ForkServer:
    def __init__(self, listener: socket.socket) -> None:
        self._listener, self._workers = listener, dict[int, _Worker]()

    def run(self) -> None:
        _load_if_cached()
        looked = time.monotonic()
        while True:
            ready = wait(self._sockets(), _ROUND)
            for pid in [pid for pid, worker in self._workers.items() if worker.stand_in in ready]:
                self._end(pid)
            if self._listener in ready:
                self._fork_worker()
            if time.monotonic() - looked >= _ROUND:
                self._clear_away()
                looked = time.monotonic()

    def _sockets(self) -> list[socket.socket]:
        return [self._listener, *(worker.stand_in for worker in self._workers.values())]

    def _fork_worker(self) -> None:
        stand_in, streams = self._listener.accept()[0], list[int]()
        try:
            stand_in.settimeout(_ASKING)
            head, streams, _, _ = socket.recv_fds(stand_in, LENGTH, 2)
            with stand_in.makefile("rb") as request:
                arguments, environment = marshal.loads(request.read(int.from_bytes(head)))
            _load_if_cached()
            work = functools.partial(_work, streams, arguments, environment)
            inherited = [each.fileno() for each in (stand_in, *self._sockets())]
            self._workers[fork("ray::IDLE", work, inherited)] = _Worker(stand_in)
        except (OSError, EOFError):  # the raylet sees its worker die, and asks again
            stand_in.close()
        for number in streams:
            os.close(number)

    def _clear_away(self) -> None:
        """End the workers that are dead, or stopped, since those would hold a core for ever.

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


def _load_if_cached() -> None:
    """Load the compiled code. Only the command compiles, and a later request finds the result."""
    from numba.core import event

    from consigne.subnet_worker.actor import prepare_process

    class Refusal(event.Listener):
        def on_start(self, _: object) -> None:
            raise _Uncompiled

        def on_end(self, _: object) -> None:
            pass

    with contextlib.suppress(_Uncompiled), event.install_listener("numba:compile", Refusal()):
        prepare_process()
    gc.freeze()  # or each worker's collections would copy every page


def _work(streams: list[int], arguments: list[str], environment: dict[str, str]) -> None:
    """Become the worker that the raylet asked for."""
    import ray
    from ray._private.workers.default_worker import initialize_default_worker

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
