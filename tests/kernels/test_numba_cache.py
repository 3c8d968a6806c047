import errno
import importlib.util
import sys

import numba
import pytest
from numba.core import caching

from simstudy.faults import MachineError, raise_if_of_machine

OURS = "from simstudy.kernels.jit import kernel\n@kernel\ndef scaled(x):\n    return 1234567 * x\n"
THEIRS = "import numba\n@numba.njit(cache=True)\ndef scaled(x):\n    return 1234567 * x\n"


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """The kernel as a new process would find it."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def load(source=OURS):
        if not (file := tmp_path / "cached.py").exists():
            file.write_text(source)
        spec = importlib.util.spec_from_file_location("cached", file)
        monkeypatch.setitem(sys.modules, "cached", module := importlib.util.module_from_spec(spec))
        spec.loader.exec_module(module)
        return module.scaled

    return load


def other_constant(content):
    constant = (1234567).to_bytes(4, "little")
    assert constant in content
    return content.replace(constant, (7654321).to_bytes(4, "little"))


@pytest.mark.parametrize(
    ("suffix", "harm"),
    [
        ("nbi", lambda content: b""),
        ("nbi", lambda content: content[:-9]),
        ("nbc", lambda content: b""),
        ("nbc", other_constant),
    ],
)
def test_a_damaged_entry_is_compiled_and_stored_again(tmp_path, fresh, suffix, harm):
    fresh()(1)
    [file] = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(harm(file.read_bytes()))
    for hits in (0, 1):
        scaled = fresh()
        assert scaled(2) == 2469134
        assert scaled.stats.cache_hits.total() == hits


def test_a_full_disk_only_costs_the_entry(fresh, monkeypatch):
    def full(*arguments):
        raise OSError(errno.ENOSPC, "full")

    monkeypatch.setattr(caching.IndexDataCacheFile, "_save_data", full)
    assert fresh()(2) == 2469134


def test_a_plugins_own_damaged_cache_is_a_fault_of_the_machine(tmp_path, fresh):
    fresh(THEIRS)(1)
    next(tmp_path.rglob("*.nbi")).write_bytes(b"")
    with pytest.raises(EOFError) as raised:
        fresh()(1)
    with pytest.raises(MachineError, match=f"numba's cache in {tmp_path}"):
        raise_if_of_machine(raised.value)
    raise_if_of_machine(EOFError("of a fit"))
