"""The planner and the pace, on simulated clocks."""

from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from simstudy.cube.store import open_store
from simstudy.engine.growth import revise
from simstudy.engine.missing import missing
from simstudy.engine.pace import TASK_SECONDS, Pace, in_whole_lanes
from simstudy.engine.planner import Planner
from simstudy.engine.tasks import Job, Report, Span
from simstudy.study.design import Study
from simstudy.study.load import load_study
from tests.engine.kit import means


def planner_of(study):
    loaded = study if isinstance(study, Study) else load_study(study)
    manifest = revise(loaded, open_store("unused"), overwrite=False).manifest
    job = Job(loaded, manifest.blocks(open_store("unused")), manifest.position)
    return Planner(job, missing(job, manifest, {}), {})


def reports(task, seconds_per_row, share=1.0):
    def report(span):
        done = span.rows[: max(round(share * len(span.rows)), 1)]
        return Report(seconds_per_row * len(done), done)

    return [report(item) if isinstance(item, Span) else Report(1e-3, sd={}) for item in task.items]


def tasks_of(study, seconds_per_row, threads):
    planner, tasks = planner_of(study), []
    while planner:
        tasks.append(planner.take(threads))
        planner.finish(tasks[-1], reports(tasks[-1], seconds_per_row))
    return [sum(len(item.rows) for item in task.items if isinstance(item, Span)) for task in tasks]


def test_cheap_cells_share_tasks(monkeypatch):
    monkeypatch.undo()
    scenarios = {"s": {"theta": {"mu": list(range(400))}}}
    sizes = tasks_of(means(n=[5], replications=1000, scenarios=scenarios), 25e-6, threads=2)
    assert sum(sizes) == 400_000
    assert len(sizes) < 30
    assert max(sizes) * 25e-6 <= 1.5 * TASK_SECONDS


def test_a_dear_cell_is_cut_into_short_tasks(monkeypatch):
    monkeypatch.undo()
    sizes = tasks_of(means(n=[5], replications=1000), 0.05, threads=8)
    assert sum(sizes) == 1000
    assert max(sizes[3:]) * 0.05 <= 1.5 * TASK_SECONDS


@pytest.fixture(scope="module")
def study():
    return load_study(means(replications=150))


@given(st.randoms(use_true_random=True), st.integers(1, 6))
def test_every_replication_is_done_once_and_a_block_has_one_keeper_at_a_time(study, chance, threads):
    planner, flying, done = planner_of(study), [], Counter()
    while planner or flying:
        while planner and len(flying) < threads:
            flying.append(planner.take(threads))
        spans = [item for task in flying for item in task.items if isinstance(item, Span)]
        keepers = [(span.cell, span.rows.start // 64) for span in spans if span.pieces is not None]
        assert len(keepers) == len(set(keepers))
        assert all(span.rows[0] // 64 == span.rows[-1] // 64 for span in spans if span.rows)
        task = flying.pop(chance.randrange(len(flying)))
        results = reports(task, chance.choice([1e-5, 0.1]), chance.choice([0.3, 1]))
        done.update((item.cell.n, row) for item, each in zip(task.items, results, strict=True) for row in each.done)
        planner.finish(task, results)
    assert done == Counter((n, row) for n in (5, 9) for row in range(150))


@pytest.mark.parametrize(
    ("fixed", "per_row", "least", "most"),
    [(0.5, 0.012, 128, 200), (0, 1, 1, 1), (3, 0.1, 64, 70), (0.001, 0.01, 64, 100)],
)
def test_batches_outgrow_a_task_only_to_spread_a_fixed_cost(fixed, per_row, least, most):
    pace, rows = Pace(), 1
    for _ in range(10):
        pace = pace.after(rows, seconds := fixed + per_row * rows)
        rows = in_whole_lanes(max(TASK_SECONDS * rows / seconds, pace.efficient))
    assert least <= rows <= most
