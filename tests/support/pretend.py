"""Running a study without solving: each run gets a status and an objective of its own."""

import numpy as np

from flows.dispatch.queues import queues_of
from flows.dispatch.recorder import Recorder
from flows.session import Session
from flows.worker.messages import RunRecord

OPTIMAL, FEASIBLE = 1, 2


def queues_in(session):
    works = session.plan.works
    return [queue for work in works for queue in queues_of(work, session.groups[work.grid.model])]


def pretend(source, store, status=FEASIBLE, **options):
    """Store the pending runs, and count them. `status` may be a function of a run's labels."""
    with Session(source, store, **options) as session, session.study.plugins.registered():
        session.open_store()
        recorder = Recorder(session.tally)
        while queues := queues_in(session):
            for queue in queues:
                for size_class in queue.size_classes:
                    runs = size_class.take(size_class.count)
                    labels = queue.work.labels(runs, queue.axes)
                    recorder.add(queue, runs, [_record(status, x, queue) for x in labels], "")
            recorder.flush()
            session.plan.advance(session.groups, ran=True)
        return session.tally.runs_done


def _record(status, labels, queue):
    code = status(labels) if callable(status) else status
    is_proof = code == OPTIMAL and queue.method == "exact"
    objective = np.random.default_rng().random() + (not is_proof)
    code = FEASIBLE if code == OPTIMAL and not is_proof else code
    return RunRecord({"status": code, "message": "", "objective": objective}, 0)
