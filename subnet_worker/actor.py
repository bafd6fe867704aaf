"""The shell that Ray puts in a process of its own: packed messages in, packed messages out."""

from threadpoolctl import threadpool_limits

from hydraulics.compiled.stepper import load_kernel
from subnet_worker.codec import pack, unpack
from subnet_worker.messages import Assignment, Request, Revision
from subnet_worker.worker import Worker


class SubnetActor:
    def __init__(self) -> None:
        load_kernel()  # while the other actors are starting too
        threadpool_limits(1)

    def greet(self, assignment: bytes) -> bytes:
        self._worker = Worker(unpack(Assignment, assignment))
        return pack(self._worker.greet())

    def solve(self, request: bytes) -> bytes:
        return pack(self._worker.solve(unpack(Request, request)))

    def revise(self, request: bytes) -> bytes:
        return pack(self._worker.revise(unpack(Revision, request)))
