"""Work for the training process's tests, which it can import by name."""

import os
import time

HOLD_SECONDS = 120


def describe_process(progress):
    print("chatter on standard output")
    progress(0.5)
    return os.getpid(), os.nice(0)


def hold(megabytes, progress):
    held = bytes(megabytes * 2**20).replace(b"\0", b"x")
    progress(0.0)
    time.sleep(HOLD_SECONDS)
    return len(held)
