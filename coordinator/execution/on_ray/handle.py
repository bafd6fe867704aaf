"""The caller's hold on Ray: its own, the cluster at an address, or a private one on loopback."""

import math
import socket
import sys
import tempfile
import time
from collections.abc import Iterator
from urllib.parse import urlsplit

from coordinator.execution.messages import News, Order
from coordinator.execution.on_ray.starting import (
    joining_environment,
    kill_offspring,
    private_environment,
)
from hydraulics.errors import InputError, MachineryError
from hydraulics.runtime.child import Child, Died
from hydraulics.runtime.codec import pack, unpack

_KNOCK, _JOINING = 4.0, 9.0  # s for an address to take a connection, and for Ray to answer there
_GRACE = 1.0  # s past an order's time that its last news may take


class RayLost(Exception):
    """Ray was up, and is no more."""


def require_answer(address: str) -> None:
    """Ray itself would go on trying for minutes."""
    if address == "auto":
        return
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        host, port = parts.hostname, parts.port
    except ValueError:
        host = port = None
    if not (host and port):
        raise InputError(
            f"The address '{address}' should be HOST:PORT, such as head:6379, or auto."
        )
    try:
        socket.create_connection((host, port), _KNOCK).close()
    except OSError as error:
        reason = error.strerror or "timed out"
        raise MachineryError(f"No Ray cluster answers at {address}: {reason}.") from None


class RayHandle:
    def __init__(self, address: str | None) -> None:
        self._address, self._up = address, False
        self._driver: Child | None = None

    def carry_out(self, order: Order) -> Iterator[News]:
        """Raises `TimeoutError` if a job outlasts its time, `RayLost`, or `MachineryError`."""
        if not self._address and "ray" in sys.modules and sys.modules["ray"].is_initialized():
            from coordinator.execution.on_ray.orders import carry_out

            yield from carry_out(order, private=False)
            return
        try:
            yield from self._through_driver(order)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        if self._driver:
            kill_offspring(self._driver.pid)
            self._driver.kill()
            kill_offspring(self._driver.pid)
            self._driver, self._up = None, False
            self._home.cleanup()

    def _through_driver(self, order: Order) -> Iterator[News]:
        deadline = math.inf if order.side_by_side else time.monotonic() + order.seconds + _GRACE
        (driver := self._driver or self._start()).send(pack(order))
        while not (news := self._next(driver, deadline - time.monotonic())).over:
            if news.failure and news.job is None:
                joining = f"Cannot join the Ray cluster at {self._address}: "
                raise MachineryError(joining * bool(self._address and not self._up) + news.failure)
            self._up, deadline = True, deadline + news.delay
            yield news

    def _next(self, driver: Child, seconds: float) -> News:
        joining = self._address and not self._up
        try:
            return unpack(News, driver.receive(_JOINING if joining else seconds))
        except TimeoutError:
            if not joining:
                raise
            raise MachineryError(
                f"No Ray cluster answers at {self._address}. Check the port, the token, and that "
                "this machine is one of the cluster's nodes."
            ) from None
        except Died as death:
            if joining:
                raise MachineryError(
                    f"Cannot join the cluster at {self._address}: {death}"
                ) from None
            raise RayLost from None

    def _start(self) -> Child:
        # Ray puts the current folder on its workers' path, where a user's file could hide ours.
        self._home = tempfile.TemporaryDirectory(prefix="consigne-", ignore_cleanup_errors=True)
        home, address = self._home.name, self._address
        environment = joining_environment(address) if address else private_environment(home)
        environment |= {"CONSIGNE_HOME": home, "OPENBLAS_NUM_THREADS": "1"}
        self._driver = Child("coordinator.execution.on_ray.driver", environment, home)
        return self._driver
