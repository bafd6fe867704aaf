"""Keeping a node's servers to one address.

Ray binds each of its servers to every interface, and has no setting against it. So a node's
processes run under a seccomp filter that holds each `bind` until the parent has looked at it. The
parent writes the node's own address over a wildcard, and lets the call go on. The kernel's side of
this is described in `seccomp_unotify(2)`.
"""

import contextlib
import ctypes
import fcntl
import os
import platform
import select
import socket
import struct
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from consigne.runtime.errors import MachineryError

Started = TypeVar("Started")

_SYSTEM_CALLS = {"x86_64": (49, 317), "aarch64": (200, 277)}  # the numbers of bind and seccomp
_NO_NEW_PRIVILEGES, _SET_FILTER, _NEW_LISTENER = 38, 1, 8
_LOAD, _JUMP_IF_EQUAL, _RETURN = 0x20, 0x15, 0x06  # instructions of the filter
_NOTIFY, _ALLOW = 0x7FC00000, 0x7FFF0000
_RECEIVE, _ANSWER, _GO_ON = 0xC0502100, 0xC0182101, 1
_CALL = struct.Struct("QIIiIQ6Q")  # seccomp_notif: its id, the thread, ..., the six arguments
_REPLY = struct.Struct("QqiI")  # seccomp_notif_resp: its id, a value, an error, flags


def listening_only_on(ip: str, start: Callable[[], Started]) -> Started:
    """Call `start`. The processes that it starts, and theirs, take a wildcard address for `ip`."""
    with ThreadPoolExecutor(1) as filtered:  # a filter stays with its thread for good
        calls = filtered.submit(_install_filter).result()
        threading.Thread(target=_supervise, args=(calls, ip), daemon=True).start()
        return filtered.submit(start).result()


def _install_filter() -> int:
    """Return the descriptor from which the calls that are held can be read."""
    if platform.machine() not in _SYSTEM_CALLS:
        raise MachineryError(f"A node runs on x86-64 or ARM64, and this is {platform.machine()}.")
    bind, seccomp = _SYSTEM_CALLS[platform.machine()]
    steps = (_LOAD, 0, 0, 0), (_JUMP_IF_EQUAL, 0, 1, bind), (_RETURN, 0, 0, _NOTIFY)
    steps_and_end = (*steps, (_RETURN, 0, 0, _ALLOW))
    code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *s) for s in steps_and_end))
    program = struct.pack("HP", len(steps_and_end), ctypes.addressof(code))
    libc = ctypes.CDLL(None, use_errno=True)
    libc.prctl(_NO_NEW_PRIVILEGES, *map(ctypes.c_ulong, (1, 0, 0, 0)))
    calls = int(libc.syscall(seccomp, _SET_FILTER, _NEW_LISTENER, program))
    if calls < 0:
        raise MachineryError(
            "This system cannot keep Ray to one address, which takes seccomp in Linux 5.5 or "
            f"later: {os.strerror(ctypes.get_errno())}."
        )
    return calls


def _supervise(calls: int, ip: str) -> None:
    """Narrow each `bind` that is held, until no process is left under the filter."""
    poller = select.poll()
    poller.register(calls, select.POLLIN)
    while poller.poll()[0][1] & select.POLLIN:
        call = bytearray(_CALL.size)
        with contextlib.suppress(FileNotFoundError, InterruptedError):  # its caller has ended
            fcntl.ioctl(calls, _RECEIVE, call)
            number, thread, _, _, _, _, _, where, *_ = _CALL.unpack(call)
            try:
                _narrow(thread, where, ip)
                reply = _REPLY.pack(number, 0, 0, _GO_ON)
            except OSError as error:  # better no server than one that listens everywhere
                reply = _REPLY.pack(number, 0, -(error.errno or 1), 0)
            fcntl.ioctl(calls, _ANSWER, reply)
    os.close(calls)


def _narrow(thread: int, where: int, ip: str) -> None:
    """Overwrite the socket address at `where` in a thread's memory, if it is a wildcard."""
    own = {  # for each family: where its IP address lies, and what it should be
        socket.AF_INET.value: (4, socket.inet_aton(ip)),
        socket.AF_INET6.value: (8, socket.inet_pton(socket.AF_INET6, f"::ffff:{ip}")),
    }
    with open(f"/proc/{thread}/mem", "r+b", buffering=0) as memory:
        family = int.from_bytes(os.pread(memory.fileno(), 2, where), sys.byteorder)
        if family in own:
            offset, address = own[family]
            if not any(os.pread(memory.fileno(), len(address), where + offset)):
                os.pwrite(memory.fileno(), address, where + offset)
