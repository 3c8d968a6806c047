"""Against a moto server on loopback."""

import re
from collections import Counter
from threading import Barrier

import pytest
import xarray as xr
from obstore.store import S3Store
from zarr.storage import ObjectStore

from benchmarks.bucket import served
from simstudy.cube import fetching, s3
from simstudy.cube.lock import Lock
from simstudy.cube.read import open_cube
from simstudy.cube.status import status
from simstudy.cube.store import open_store
from simstudy.engine.replay import replay
from simstudy.engine.run import run
from simstudy.errors import InputError, RunError
from tests.engine.kit import assert_same_bits, clean, last_run, means, save


@pytest.fixture(scope="module")
def server():
    with served() as server:
        yield server


@pytest.fixture
def bucket(server):
    server.intercept = lambda method, path: None
    return server.bucket


@pytest.fixture
def clock(monkeypatch):
    """The time that requests have waited, which passes only when they do."""
    now = [0.0]
    monkeypatch.setattr(s3, "monotonic", lambda: now[0])
    monkeypatch.setattr(s3, "sleep", lambda seconds: now.__setitem__(0, now[0] + seconds))
    return now


def test_a_cube_is_made_grown_mended_and_read(tmp_path, bucket, cli):
    url, study = "s3://cubes/mine/study.zarr", means(n=[5])
    expected = clean(study, tmp_path)
    run(study, "s3://cubes/mine/", replications=70)
    bucket.Object("mine/study.zarr/estimate/c.0.0.0.0.0.0").delete()
    assert status(url).damaged == ["estimate/c.0.0.0.0.0.0"]
    cube = run(study, "s3://cubes/mine")
    assert last_run(cube)["fits"] == 64 + 30
    assert_same_bits(cube, expected)
    plain = ObjectStore(S3Store.from_url(url, client_options={"allow_http": True}), read_only=True)
    assert_same_bits(xr.open_zarr(plain, chunks=None), expected)
    assert replay(url, replication=99, study=study).identical
    assert cli("summary", url).out == cli("summary", tmp_path / "clean" / "study.zarr").out != ""


def test_a_minute_of_errors_is_ridden_out(tmp_path, server, bucket, clock, caplog):
    def outage(method, path):
        return 503 if clock[0] < 65 and (clock[0] or "/estimate/c." in path) else None

    server.intercept = outage
    assert_same_bits(run(means(n=[5]), "s3://cubes/outage"), clean(means(n=[5]), tmp_path))
    assert clock[0] >= 65
    assert caplog.text.count("trying again") == 1


@pytest.mark.parametrize(("code", "least", "most"), [(503, 150, 170), (403, 0, 0)])
def test_lasting_errors_end_the_run_after_one_wait(tmp_path, server, bucket, clock, code, least, most):
    begun = []

    def outage(method, path):
        begun.extend(re.findall("/estimate/c", path))
        return code if begun else None

    server.intercept = outage
    with pytest.raises(RunError, match="what was stored is kept"):
        run(means(n=[5]), f"s3://cubes/{code}", workers=1)
    assert least <= clock[0] <= most


def test_a_reader_fetches_side_by_side_and_each_object_once(tmp_path, server, bucket, cli, monkeypatch):
    study, fetched, together = means(n=[5, 6, 7], replications=100), Counter(), Barrier(6)
    expected, url = clean(study, tmp_path), "s3://cubes/read/study.zarr"
    run(study, "s3://cubes/read")

    def count(method, path):
        fetched.update([path] if "/c." in path or "/receipts/" in path else [])
        if "/estimate/c." in path:
            together.wait(120)

    server.intercept = count
    for read in (lambda: cli("table", url), lambda: assert_same_bits(open_cube(url).load(), expected)):
        fetched.clear()
        read()
        assert len(fetched) >= 18
        assert set(fetched.values()) == {1}
    monkeypatch.setattr(fetching, "_REMEMBERED_BYTES", 5000)
    assert_same_bits(open_cube(url).load(), expected)


def test_a_second_run_is_refused(bucket, monkeypatch):
    monkeypatch.setenv("AWS_ALLOW_HTTP", "true")
    with Lock(open_store("s3://cubes/busy/study.zarr")), pytest.raises(RunError, match="in use by another run"):
        run(means(), "s3://cubes/busy")


def test_what_is_not_a_cube_is_left_alone(bucket):
    bucket.put_object(Key="papers/study.zarr/thesis.tex", Body=b"")
    with pytest.raises(InputError, match="not a simstudy cube"):
        run(means(), "s3://cubes/papers", overwrite=True)


def test_a_missing_bucket_is_named(tmp_path, bucket, cli):
    result = cli("run", save(means(), tmp_path / "study.toml"), "--out", "s3://absent/mine")
    assert result.code == 2
    assert "s3://absent/mine/study.zarr: there is no such bucket" in result.err


def test_a_url_is_read_like_a_path():
    assert str(open_store("s3://cubes//a/./b/", "study.zarr")) == "s3://cubes/a/b/study.zarr"
    for url in ("s3://", "s3://my bucket/a", "s3://key@cubes/a", "s3://cubes/a/../b", "s3://cubes/a\r"):
        with pytest.raises(InputError, match="s3://"):
            open_store(url)
