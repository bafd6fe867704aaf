"""The shells that Ray puts in processes of their own: packed messages in, packed messages out."""

import gc
import os

from threadpoolctl import threadpool_limits

from hydraulics.compiled.stepper import load_kernel
from hydraulics.runtime.codec import pack, unpack
from hydraulics.steppers import bare_stepper
from hydraulics.stepping import Batch, Lender, Stepper
from hydraulics.system import System
from subnet_worker.dp.interpolation import load_interpolation
from subnet_worker.messages import Assignment, Request
from subnet_worker.worker import Worker


def load_compiled() -> None:
    load_kernel()
    load_interpolation()


class Actor:
    def __init__(self, cores: int) -> None:
        os.environ["CONSIGNE_CORES"] = str(cores)
        load_compiled()  # while the other actors are starting too
        gc.freeze()  # or every full collection goes through all of numba
        threadpool_limits(1)

    def ping(self) -> None:
        """Answered by another thread, even while this actor works."""


class SubnetActor(Actor):
    def assign(self, assignment: bytes, lender: Lender | None) -> bytes:
        self._worker = Worker(unpack(Assignment, assignment), lender)
        return pack(self._worker.info())

    def solve(self, request: bytes) -> bytes:
        return pack(self._worker.solve(unpack(Request, request)))


class SteppingActor(Actor):
    """It lends its node's cores to the steppers on other nodes."""

    def __init__(self, cores: int) -> None:
        super().__init__(cores)
        self._steppers: dict[bytes, Stepper] = {}

    def step(self, digest: bytes, system: bytes | None, batch: bytes) -> bytes:
        if system:
            self._steppers[digest] = bare_stepper(unpack(System, system))
        return pack(unpack(Batch, batch).through(self._steppers[digest]))
