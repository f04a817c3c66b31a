import os
import time

import psutil


def until(condition, timeout=30.0, what=None):
    """The condition's first true value. The timeout only bounds a failure."""
    deadline, pause = time.monotonic() + timeout, 0.01
    while not (value := condition()):
        if time.monotonic() > deadline:
            code = getattr(condition, "__code__", None)
            place = (
                f"{os.path.basename(code.co_filename)}:{code.co_firstlineno}" if code else condition
            )
            raise AssertionError(f"gave up waiting for {what or place}")
        time.sleep(pause)
        pause = min(pause * 1.3, 0.1)
    return value


def passes(seconds):
    """Wait until the clock has moved on, for tests about leases and slots that go by."""
    moment = time.monotonic() + seconds
    until(lambda: time.monotonic() >= moment, timeout=seconds + 30)


def alive(pid):
    try:
        return psutil.Process(int(pid)).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
