"""A node that stays up for others to use: the parent's side, and the child's in `main`."""

import contextlib
import ipaddress
import math
import socket
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import IO, NoReturn

from consigne.coordinator.execution.cluster.access import make_token, read_token, route_to
from consigne.coordinator.execution.on_ray.clearing import clear_up
from consigne.coordinator.execution.on_ray.process import RayProcess, offered_cores
from consigne.coordinator.execution.on_ray.starting import CAN_FORK, node_environment, start_node
from consigne.runtime.child import Died, parent_streams, write_frame
from consigne.runtime.errors import InputError, MachineryError

_USUAL_PORT = 6379  # Ray's own choice for a head
_STARTING = 12.0  # s; with a wrong token, Ray would go on trying for minutes


class NodeServer:
    def __init__(self, listen: str, join: str | None, token_file: Path) -> None:
        """Check what was asked for. A head makes the token file, if there is none."""
        if not CAN_FORK:
            raise InputError("A node of a cluster runs on Linux only.")
        self._ip, self._port = listen, _free_port(listen)
        if not join:
            make_token(token_file)
        self._token, self._head = read_token(token_file), join and route_to(join)[1]

    def serve(self, cores: int, on_ready: Callable[[str], None]) -> NoReturn:
        """Run until interrupted. `on_ready` is given the cluster's address."""

        def environment(home: str) -> dict[str, str]:
            return node_environment(home, self._ip, self._token, self._head, self._port)

        with contextlib.closing(RayProcess(__name__, environment, cores)) as process:
            try:
                address = process.child.receive(_STARTING if self._head else math.inf)
            except (TimeoutError, Died) as error:
                reason = str(error) or "It does not answer. Check the port and the token."
                what = f"join the cluster at {self._head}" if self._head else "start the head"
                raise MachineryError(f"Cannot {what}. {reason}") from None
            on_ready(address.decode())
            with contextlib.suppress(Died):
                process.child.receive(math.inf)
        cause = "its head is gone, or was out of reach for too long" if self._head else "Ray ended"
        raise MachineryError(f"This node has stopped, since {cause}.")


def _free_port(ip: str) -> int:
    """Return a free port at one of this machine's addresses: the usual port, if possible."""
    try:
        if ipaddress.IPv4Address(ip).is_unspecified:
            raise ValueError
    except ValueError:
        raise InputError(
            f"--listen should be the IPv4 address by which the other nodes reach this machine, "
            f"not '{ip}'."
        ) from None
    for port in (_USUAL_PORT, 0):
        with contextlib.suppress(OSError), socket.create_server((ip, port)) as server:
            return int(server.getsockname()[1])
    raise InputError(f"--listen: {ip} is not an address of this machine.")


def _watch_parent(incoming: IO[bytes]) -> None:
    incoming.read()
    clear_up()


def main() -> None:
    incoming, outgoing = parent_streams()
    watcher = threading.Thread(target=_watch_parent, args=(incoming,), daemon=True)
    watcher.start()
    try:
        address = start_node(offered_cores(), [incoming.fileno(), outgoing.fileno()])
    except MachineryError as error:
        print(error, file=sys.stderr, flush=True)  # the parent reports the last line
        clear_up()
    write_frame(outgoing, address.encode())
    watcher.join()


if __name__ == "__main__":
    main()
