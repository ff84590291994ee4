"""Tasks that really take more memory than was planned."""

import time
from itertools import pairwise

import numpy as np
import pytest

from curvepanel.pipelines.execution.engine import Engine, start_engine
from curvepanel.pipelines.execution.memory import MB, Budget
from curvepanel.pipelines.execution.meter import Meter


def overlaps(engine, share):
    """For tasks that each hold a share of the free memory: whether each began before the last one ended."""

    def task():
        began, held = time.time(), np.ones(size, np.uint8)
        time.sleep(0.3)
        del held
        return [(began, time.time())]

    size = int(share * engine.meter.free(0))
    return [later[0] < earlier[1] for earlier, later in pairwise(sorted(engine.sum("holding", [task] * 5)))]


@pytest.fixture(params=["threads", "workers"])
def engine(request):
    if request.param == "workers":
        with start_engine(workers=2, memory="1400MB") as engine:
            overlaps(engine, 0)  # they load the libraries
            yield engine
    else:
        budget = Budget(650 * MB, 2, 300 * MB)
        yield Engine(budget, meter=Meter(budget))


@pytest.mark.slow
def test_tasks_run_side_by_side_only_while_there_is_room(engine):
    assert any(overlaps(engine, 0.1)[1:])
    assert not any(overlaps(engine, 0.7)[1:])  # two may start before any is measured


def test_blocks_shrink_while_the_client_holds_much():
    budget = Budget(650 * MB, 2, 300 * MB)
    engine = Engine(budget, meter=Meter(budget))
    assert engine.task_bytes == budget.task_bytes
    held = np.ones(engine.meter.free(2**40) - 100 * MB, np.uint8)
    assert engine.task_bytes == budget.task_bytes // 2
    del held
    assert engine.task_bytes == budget.task_bytes
