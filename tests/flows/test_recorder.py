from types import SimpleNamespace

import numpy as np
import pytest

from flows.dispatch import recorder
from flows.worker.messages import RunRecord


class SlowGroup:
    """Each write moves its clock on by ten seconds."""

    now = written = 0

    def write(self, cells, values):
        self.now += 10
        self.written += len(cells)


@pytest.mark.parametrize(
    ("runs", "waited", "stored"),
    [(1, 5, False), (1, 25, True), (recorder.MOST_WAITING_RUNS, 0, True)],
)
def test_slow_writes_grow_rarer_but_finished_runs_never_pile_up(monkeypatch, runs, waited, stored):
    group = SlowGroup()
    monkeypatch.setattr(recorder, "time", SimpleNamespace(monotonic=lambda: group.now))
    queue = SimpleNamespace(
        group=group,
        part=SimpleNamespace(offsets=np.array([0])),
        work=SimpleNamespace(open=np.ones(1 + runs, bool)),
    )
    waiting = recorder.Recorder(SimpleNamespace(add=lambda *_: None))

    def finish(cells):
        waiting.add(queue, cells, [RunRecord.failure("any")] * len(cells), "")
        waiting.flush_if_due()

    finish(np.array([0]))
    group.now += waited
    finish(1 + np.arange(runs))
    assert group.written == 1 + runs * stored
