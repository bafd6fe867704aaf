"""What the raylet starts in place of a worker: it asks the fork server for one.

It then lasts as long as that worker does, and the worker no longer than it. It is run as a script
without `site`, and imports only what costs nothing.
"""

import _socket
import marshal
import os
import sys

SOCKET = "forks.sock"  # in the node's folder, which is current: a full path might be too long
LENGTH = 8  # bytes before the request


def main() -> None:
    server = _socket.socket(_socket.AF_UNIX)
    server.connect(SOCKET)
    request = marshal.dumps((sys.argv[1:], dict(os.environ)))
    streams = b"".join(number.to_bytes(4, sys.byteorder) for number in (1, 2))
    passed = [(_socket.SOL_SOCKET, _socket.SCM_RIGHTS, streams)]
    server.sendmsg([len(request).to_bytes(LENGTH)], passed)
    server.sendall(request)
    os.dup2(server.fileno(), 0)
    os.execv("/bin/sh", ["sh", "-c", "read _"])  # a shell waits in less memory than Python


if __name__ == "__main__":
    main()
