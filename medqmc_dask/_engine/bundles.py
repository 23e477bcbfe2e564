"""Several short tasks in one of Dask's, side by side on the threads of its worker.

A task costs a worker's event loop a millisecond or two, under the GIL that its threads share. With
a task for each thread, a model of 20 ms a point fills 64 threads to 70% and 256 to 30%.
"""

from collections import deque
from contextvars import copy_context
from typing import Any

from distributed import get_worker
from distributed.utils import set_thread_state, thread_state  # type: ignore[attr-defined]

from medqmc_dask._engine.shelf import Label, PackedTask, run_shelved


def run_bundle(label: Label, tasks: list[PackedTask]) -> list[Any]:
    """Run the tasks side by side, and return the outcomes of each.

    The helping threads come from the worker's own pool, so no more threads run than it has.
    """
    waiting, outcomes, state = deque(enumerate(tasks)), {}, dict(vars(thread_state))

    def take_turns() -> None:
        while True:
            try:
                index, task = waiting.popleft()
            except IndexError:
                return
            with set_thread_state(**state):
                outcomes[index] = run_shelved(label, task)

    # Helpers get this thread's state and context, for an integrand that calls get_worker.
    helpers = [get_worker().executor.submit(copy_context().run, take_turns) for _ in tasks[1:]]
    take_turns()
    for helper in helpers:
        if not helper.cancel():  # One that has not started is never waited for.
            helper.result()
    return [outcomes[index] for index in range(len(tasks))]
