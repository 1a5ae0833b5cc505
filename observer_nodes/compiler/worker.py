"""The process that compiles for `background`: orders come on its input, and machine code goes to its output.

It lives only while its input is open, so even `kill -9` of its parent does not leave it behind.
"""

import os
import pickle
import queue
import sys
import threading
from typing import NoReturn

from observer_nodes.compiler import cache


def serve() -> NoReturn:
    """Any failure ends it without a word. The parent then compiles, and meets the error where it can raise it."""
    orders: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(orders,), daemon=True).start()
    try:
        with os.fdopen(os.dup(1), "wb") as answers:
            os.dup2(2, 1)  # whatever prints must not get among them
            while True:
                order, sources = pickle.loads(orders.get())
                # A file may have been edited since the parent read it. Its code must not get the parent's key.
                if any(cache.file_key(path) != key for path, key in sources.items()):
                    break
                pickle.dump(order.make(), answers)
                answers.flush()
    finally:
        os._exit(1)


def _listen(orders: "queue.SimpleQueue[bytes]") -> None:
    try:
        while True:
            orders.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)
