"""Keeps the machine's cores from halting, as a worker does on a host that has a kernel to itself.

Workers that share a kernel and have no root do not, since their threads would take time from each other's routers.
"""

import os
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

NICEST = "19"


def keep_awake() -> None:
    for core in os.sched_getaffinity(0):
        if os.fork() == 0:
            spin_on(core)


def spin_on(core: int) -> NoReturn:
    os.sched_setaffinity(0, {core})
    os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
    # Many kernels share the cores out by session first, so this one must be the last of those too.
    os.setsid()
    with suppress(FileNotFoundError):
        Path("/proc/self/autogroup").write_text(NICEST)
    while True:
        os.sched_yield()
