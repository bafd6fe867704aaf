"""Ray's driver: it carries out its parent's orders, and clears up when its parent is gone."""

import gc
import os
import queue
import threading
import time
from dataclasses import replace
from typing import IO

from coordinator.execution.on_ray.clearing import clear_up
from coordinator.execution.on_ray.process import offered_cores
from coordinator.execution.on_ray.starting import start_ray
from hydraulics.errors import MachineryError, describe
from hydraulics.runtime.child import parent_streams, read_frames, write_frame

Inbox = queue.SimpleQueue[tuple[bytes, float]]  # each order, and when it came


def _listen(incoming: IO[bytes], inbox: Inbox) -> None:
    for frame in read_frames(incoming):
        inbox.put((frame, time.monotonic()))
    clear_up()


def _start(streams: list[int]) -> str:
    """Return what went wrong, if anything. Ray starts first, and our imports run beside it."""
    gc.disable()  # imports leave no garbage worth looking for
    try:
        start_ray(offered_cores(), streams)
    except Exception as error:
        return describe(error)
    finally:
        gc.enable()
    return ""


def _serve(inbox: Inbox, outgoing: IO[bytes], failure: str) -> None:
    from coordinator.execution.messages import News, Order
    from hydraulics.runtime.codec import pack, unpack

    private = os.environ["RAY_ADDRESS"] == "local"
    try:
        if failure:
            raise MachineryError(failure)
        write_frame(outgoing, pack(News()))
        from coordinator.execution.on_ray.orders import carry_out

        while True:
            frame, came = inbox.get()
            order = unpack(Order, frame)
            if order.start:
                order = replace(order, seconds=order.seconds - (time.monotonic() - came))
            for news in carry_out(order, private):
                write_frame(outgoing, pack(news))
            write_frame(outgoing, pack(News(over=True)))
    except Exception as error:
        write_frame(outgoing, pack(News(failure=describe(error))))


def main() -> None:
    (incoming, outgoing), inbox = parent_streams(), Inbox()
    listener = threading.Thread(target=_listen, args=(incoming, inbox))
    listener.start()
    try:
        _serve(inbox, outgoing, _start([incoming.fileno(), outgoing.fileno()]))
    finally:
        listener.join()


if __name__ == "__main__":
    main()
