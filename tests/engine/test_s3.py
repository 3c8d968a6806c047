"""Against a moto server on loopback."""

import os

import boto3
import pytest
import xarray as xr
from moto.server import ThreadedMotoServer
from obstore.store import S3Store
from zarr.storage import ObjectStore

from simstudy.cube.lock import Lock
from simstudy.cube.status import status
from simstudy.cube.store import open_store
from simstudy.engine.replay import replay
from simstudy.engine.run import run
from simstudy.errors import InputError, RunError
from tests.engine.kit import assert_same_bits, clean, last_run, means, save


@pytest.fixture(scope="module")
def bucket():
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    settings = {"ENDPOINT_URL": endpoint, "ACCESS_KEY_ID": "key", "SECRET_ACCESS_KEY": "secret"}
    settings |= {"REGION": "us-east-1", "EC2_METADATA_DISABLED": "true"}
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("AWS_") or name.lower().endswith("_proxy")]:
            patch.delenv(name)
        for name, value in settings.items():
            patch.setenv(f"AWS_{name}", value)
        yield boto3.resource("s3", endpoint_url=endpoint, region_name="us-east-1").create_bucket(Bucket="cubes")
    server.stop()


def test_a_cube_is_made_grown_mended_and_read(tmp_path, bucket, cli):
    url, study = "s3://cubes/mine/study.zarr", means(n=[5])
    expected = clean(study, tmp_path)
    run(study, "s3://cubes/mine/", replications=70)
    bucket.Object("mine/study.zarr/estimate/c.0.0.0.0.0.0").delete()
    assert status(url).damaged == ["estimate/c.0.0.0.0.0.0"]
    cube = run(study, "s3://cubes/mine", processes=True, workers=1)
    assert last_run(cube)["fits"] == 64 + 30
    assert_same_bits(cube, expected)
    plain = ObjectStore(S3Store.from_url(url, client_options={"allow_http": True}), read_only=True)
    assert_same_bits(xr.open_zarr(plain, chunks=None), expected)
    assert replay(url, replication=99, study=study).identical
    assert cli("summary", url).out == cli("summary", tmp_path / "clean" / "study.zarr").out != ""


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
