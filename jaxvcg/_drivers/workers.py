"""The devices and the threads that work is spread over."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import jax

from .._programs.tracers import own_settings

_pool = ThreadPoolExecutor(thread_name_prefix="jaxvcg")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def devices_in_use() -> list[Any]:
    """All of this process's, unless `jax.default_device` names one."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return jax.local_devices(backend=chosen) if chosen is None or isinstance(chosen, str) else [chosen]


def platform() -> str:
    return devices_in_use()[0].platform


def together(tasks: Sequence[Callable[[], Any]]) -> None:
    """Run the first task in this thread, and the others beside it."""
    x64 = jax.config.jax_enable_x64  # type: ignore[attr-defined]

    def elsewhere(task: Callable[[], Any]) -> None:
        with jax.enable_x64(x64), own_settings():  # context managers hold in the caller's thread only
            task()

    def submit(task: Callable[[], Any]) -> Future[None] | None:
        try:
            return _pool.submit(elsewhere, task)
        except RuntimeError:  # no thread can start once the main one has ended
            return None

    futures = [submit(task) for task in tasks[1:]]
    tasks[0]()
    for task, future in zip(tasks[1:], futures):
        if future is None or future.cancel():
            task()
        else:
            future.result()
