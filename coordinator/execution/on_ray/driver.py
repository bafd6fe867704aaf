"""Ray's driver: it carries out its parent's orders, and clears up when its parent is gone."""

import os
import queue
import shutil
import threading
import time
from dataclasses import replace
from typing import IO

from coordinator.execution.on_ray.starting import kill_offspring, start_ray
from hydraulics.runtime.child import parent_streams, read_frames, write_frame

Inbox = queue.SimpleQueue[tuple[bytes, float]]  # each order, and when it came


def _listen(incoming: IO[bytes], inbox: Inbox, home: str) -> None:
    for frame in read_frames(incoming):
        inbox.put((frame, time.monotonic()))
    kill_offspring(os.getpid())
    shutil.rmtree(home, ignore_errors=True)
    os._exit(0)


def _serve(inbox: Inbox, outgoing: IO[bytes]) -> None:
    from coordinator.execution.messages import News, Order
    from hydraulics.errors import describe
    from hydraulics.runtime.codec import pack, unpack

    try:
        start_ray()
        write_frame(outgoing, pack(News()))
        from coordinator.execution.on_ray.orders import carry_out

        while True:
            frame, came = inbox.get()
            order = unpack(Order, frame)
            if not order.side_by_side:
                order = replace(order, seconds=order.seconds - (time.monotonic() - came))
            for news in carry_out(order, private=os.environ["RAY_ADDRESS"] == "local"):
                write_frame(outgoing, pack(news))
            write_frame(outgoing, pack(News(over=True)))
    except Exception as error:
        write_frame(outgoing, pack(News(failure=describe(error))))


def main() -> None:
    (incoming, outgoing), inbox = parent_streams(), Inbox()
    listener = threading.Thread(target=_listen, args=(incoming, inbox, os.environ["CONSIGNE_HOME"]))
    listener.start()
    try:
        _serve(inbox, outgoing)
    finally:
        listener.join()


if __name__ == "__main__":
    main()
