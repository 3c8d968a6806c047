"""What a cube lacks, as the items that tasks are made of."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import pairwise, product

import numpy as np

from simstudy.cube.layout import Block
from simstudy.cube.manifest import Manifest
from simstudy.cube.survey import Holding
from simstudy.engine.evaluate import Cell
from simstudy.engine.tasks import Job, Span, Theory

_NOTHING = Holding(range(0))


def missing(job: Job, manifest: Manifest, holdings: Mapping[Block, Holding]) -> Iterator[Span | Theory]:
    """In the study's order, with each unit's theory ahead of its replications."""
    study = job.study
    for (s, scenario), (i, innovation) in product(enumerate(study.scenarios), enumerate(study.innovations)):
        for estimator in study.estimators if manifest.planned[s, i].any() else ():
            known = manifest.units[manifest.unit_key(scenario, innovation, estimator)].known
            for size in study.cells.variants(scenario, innovation, estimator):
                if known[size].sd is None:
                    yield Theory(scenario, innovation, estimator, size)
        for n, planned in zip(study.n, manifest.planned[s, i].tolist(), strict=True):
            cell = Cell(scenario, innovation, n)
            for start in range(0, planned, manifest.grid.length):
                held = {label: holdings.get(job.block(cell, label, start), _NOTHING) for label in study.estimators}
                yield from _spans(cell, range(start, min(start + manifest.grid.length, planned)), held)


def holds_all(job: Job, manifest: Manifest, holdings: Mapping[Block, Holding], replications: int) -> bool:
    """Whether every cell and estimator has this many replications."""
    trial = replace(manifest, planned=np.where(manifest.planned > 0, replications, 0))
    return not any(isinstance(item, Span) and item.rows for item in missing(job, trial, holdings))


def _spans(cell: Cell, wanted: range, held: Mapping[str, Holding]) -> Iterator[Span]:
    """Estimators that lack the same replications share a span, and so share its simulation."""
    gaps = {label: list(holding.gaps(wanted)) for label, holding in held.items()}
    ends = sorted({end for each in gaps.values() for gap in each for end in (gap.start, gap.stop)})
    for start, stop in pairwise(ends):
        if lacking := tuple(label for label, each in gaps.items() if any(start in gap for gap in each)):
            yield Span(cell, lacking, range(start, stop))
    if not ends and (untidy := tuple(label for label, holding in held.items() if holding.can_grow)):
        yield Span(cell, untidy, wanted[:0])
