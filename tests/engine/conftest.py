import pytest

from simstudy.engine import pool, progress, session
from simstudy.study import footprint


@pytest.fixture(autouse=True)
def short_blocks(monkeypatch):
    """Blocks of 64 replications, so that a small study has several and a ragged last one."""
    monkeypatch.setattr(footprint, "_SMALLEST_BLOCK", 64)
    monkeypatch.setattr(footprint, "_LARGEST_BLOCK", 64)


@pytest.fixture
def impatient(monkeypatch):
    """Work that stands still is named, and left behind by a run that is out of time, after a second."""
    monkeypatch.setattr(progress, "STALL_SECONDS", 1)
    for module in (pool, session):
        monkeypatch.setattr(module, "GRACE_SECONDS", 1)


@pytest.fixture
def path(tmp_path):
    """The cube that `run(study, tmp_path)` makes."""
    return tmp_path / "study.zarr"
