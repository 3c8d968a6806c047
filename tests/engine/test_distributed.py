"""Against a real scheduler and real worker processes, all on loopback."""

import ipaddress
import json
import logging
import os
import re
import shutil
import subprocess
import sys
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import dask
import numpy as np
import psutil
import pytest
from distributed import Client, Security, WorkerPlugin

from simstudy.cube.read import open_cube
from simstudy.engine import distributed_pool, progress, remote, roster
from simstudy.engine.isolation import KILLS
from simstudy.engine.run import run
from simstudy.errors import InputError, RunError
from simstudy.study.load import load_study
from tests.engine import kit
from tests.engine.kit import assert_equals_clean, clean, garch, last_run, means, save, slow

ON_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Cluster(ExitStack):
    """`dask scheduler` and `dask worker`, as a user would start them, in a folder of their own."""

    def __init__(self, folder, *flags):
        super().__init__()
        self.folder, self.flags, self.file = folder, flags, folder / "scheduler.json"

    def __enter__(self):
        self.scheduler = self.start("scheduler", "--port", "0", "--scheduler-file", self.file)
        kit.wait_for(lambda: self.file.exists() and self.file.read_text().rstrip().endswith("}"))
        self.address = json.loads(self.file.read_text())["address"]
        return self

    def add_worker(self, *flags):
        return self.start("worker", self.address, "--nthreads", "1", *flags)

    def start(self, program, *flags):
        process = subprocess.Popen(
            [sys.executable, "-m", f"distributed.cli.dask_{program}", *ON_LOOPBACK, *self.flags, *map(str, flags)],
            cwd=self.folder,
            env=os.environ
            | {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "1", "DASK_TEMPORARY_DIRECTORY": str(self.folder)},
            stderr=self.enter_context((self.folder / "log").open("a")),
        )
        self.callback(end, process)
        return process


def end(process):
    if process.poll() is None:
        children = psutil.Process(process.pid).children(recursive=True)
        process.kill()
        for child in children:
            if child.is_running():
                child.kill()
    process.wait()


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster")) as cluster:
        cluster.add_worker("--nworkers", "2")
        yield cluster


@pytest.fixture
def client(cluster):
    with Client(cluster.address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=180)
        yield client


def test_a_cluster_gives_the_bits_of_one_thread(tmp_path, path, client):
    study = garch(replications=1001)
    expected = clean(study, tmp_path)
    run(study, tmp_path, client=client, replications=333)
    assert last_run(run(study, tmp_path, client=client))["fits"] == 2 * (1001 - 333)
    assert_equals_clean(path, expected)
    kit.assert_same_bits(open_cube(path).compute(scheduler=client), expected)


def test_the_command_takes_an_address_or_a_scheduler_file(tmp_path, path, cluster, client, cli):
    file = save(means(), tmp_path / "study.toml")
    assert cli("run", file, "--out", tmp_path, "--scheduler", cluster.address, "--replications", 30).code == 0
    assert cli("run", file, "--out", tmp_path, "--scheduler", cluster.file).code == 0
    assert_equals_clean(path, clean(file, tmp_path))


def test_plugins_reach_workers_that_lack_their_file(tmp_path, path, client):
    plugin = shutil.copy(kit.PARTS, tmp_path / "only_here.py")
    study = load_study(means(plugins=[str(plugin)]))
    plugin.unlink()
    run(study, tmp_path, client=client)
    assert_equals_clean(path, clean(means(), tmp_path))


def test_one_dear_block_is_shared_and_tasks_in_flight_are_bounded(tmp_path, path, client, monkeypatch):
    monkeypatch.undo()
    submit, in_flight, stream = distributed_pool._Flight.submit, [], client.get_task_stream()

    def counting(flight, task):
        submit(flight, task)
        in_flight.append(len(flight.tasks))

    monkeypatch.setattr(distributed_pool._Flight, "submit", counting)
    run(slow(n=[5], replications=300), tmp_path, client=client)
    assert max(in_flight) == 2 * distributed_pool.TASKS_PER_THREAD < len(in_flight)
    assert len({task["worker"] for task in client.get_task_stream()[len(stream) :]}) == 2
    assert_equals_clean(path, clean(means(n=[5], replications=300), tmp_path))


@pytest.mark.skipif(not Path("/proc/self/cwd").exists(), reason="needs a path that differs between processes")
def test_workers_that_cannot_see_the_cube_are_found_out_first(tmp_path, client, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(RunError, match=r"the worker \d+ on .* cannot see /proc/self/cwd/study.zarr"):
        run(means(), "/proc/self/cwd", client=client)
    assert not list(tmp_path.iterdir())


def test_workers_with_other_code_are_found_out_before_anything_is_overwritten(tmp_path, path, client, monkeypatch):
    expected = run(means(), tmp_path).load()
    monkeypatch.setattr(distributed_pool, "fingerprint", lambda: remote.fingerprint() | {"numpy": "1.0"})
    with pytest.raises(RunError, match=f"runs other code than this client: numpy {np.__version__}, not 1.0"):
        run(means(seed=8), tmp_path, client=client, overwrite=True)
    assert_equals_clean(path, expected)
    monkeypatch.setattr(distributed_pool.remote, "inspector", lambda: lambda ticket: None)
    with pytest.raises(RunError, match="runs other code"):  # as for a worker that joins later
        run(means(replications=110), tmp_path, client=client)


@pytest.mark.slow
def test_a_killed_worker(tmp_path, path, client):
    study = slow(n=[5], replications=500)
    victim = psutil.Process(next(iter(client.run(os.getpid).values())))
    with ThreadPoolExecutor(1) as background:
        running = background.submit(run, study, tmp_path, client=client)
        kit.wait_for(lambda: kit.fits_done(path))
        victim.kill()
        assert kit.fits_done(path) < 500
        running.result()
    assert_equals_clean(path, clean(means(n=[5], replications=500), tmp_path))


@pytest.mark.slow
def test_a_fit_that_kills_its_process_is_recorded_and_harms_no_worker(tmp_path, path, client):
    (study, [killer]), workers = kit.troubled(tmp_path, "crash"), client.run(os.getpid)
    cube, expected = run(study, tmp_path, client=client).load(), kit.untroubled(study, tmp_path)
    assert cube["status"].sel(replication=killer).values.ravel().tolist() == [1, 4]
    assert cube["cause"].sel(replication=killer, estimator="mean").item() == KILLS
    kit.assert_same_bits(cube.drop_sel(replication=killer), expected.drop_sel(replication=killer))
    assert client.run(os.getpid) == workers


@pytest.mark.slow
def test_work_that_keeps_killing_workers_moves_to_child_processes(tmp_path, path, client, caplog):
    class Crashing(WorkerPlugin):
        def setup(self, worker):
            from simstudy.engine import computer

            computer.Computer.plain_call = computer.Computer._call
            computer.Computer._call = lambda *arguments: os._exit(9)

        def teardown(self, worker):
            from simstudy.engine import computer

            computer.Computer._call = computer.Computer.plain_call

    client.register_plugin(Crashing(), name="crashing")
    try:
        run(garch(), tmp_path, client=client)
    finally:
        client.unregister_worker_plugin("crashing")
    assert "they now compute in child processes" in caplog.text
    assert_equals_clean(path, clean(garch(), tmp_path))


def test_a_hang_is_named_and_ends_with_the_run(tmp_path, path, client, caplog, impatient, monkeypatch):
    study, [hanging] = kit.troubled(tmp_path, "sleep")
    notice = progress.Stalls.notice

    def until_named(stalls, *arguments):
        notice(stalls, *arguments)
        if f"replication {hanging}, which has taken" in caplog.text:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(progress.Stalls, "notice", until_named)
        patch.setattr(progress.Reminder, "is_due", lambda *arguments: True)
        with pytest.raises(KeyboardInterrupt):
            run(study, tmp_path, client=client)
    kit.wait_for(lambda: kit.is_gone(int((tmp_path / "flag").read_text())))
    expected = kit.untroubled(study, tmp_path)
    run(study, tmp_path, client=client)
    assert_equals_clean(path, expected)


@pytest.mark.slow
def test_max_time_holds_against_a_hang_and_a_frozen_worker(tmp_path, path, client, caplog):
    study, [hanging] = kit.troubled(tmp_path, "spin")
    while f"replication {hanging}, which" not in caplog.text:
        assert last_run(run(study, tmp_path, client=client, max_time=2))["outcome"] == "out of time"
    expected, frozen = kit.untroubled(study, tmp_path), [*map(psutil.Process, client.run(os.getpid).values())]
    for worker in frozen:
        worker.suspend()
    try:
        assert last_run(run(study, tmp_path, client=client, max_time=1))["outcome"] == "out of time"
    finally:
        for worker in frozen:
            worker.resume()
    assert "the silent worker" in caplog.text
    kit.assert_same_bits(run(study, tmp_path, client=client), expected)


@pytest.mark.slow
def test_paused_workers_are_restarted(tmp_path, path, client, caplog, monkeypatch):
    def pause(dask_worker):
        dask_worker.memory_manager.memory_pause_fraction = 1e-6

    monkeypatch.setattr(roster, "PAUSED_SECONDS", 0)
    client.run(pause)
    kit.wait_for(lambda: set(client.run(lambda dask_worker: dask_worker.status.name).values()) == {"paused"})
    run(means(), tmp_path, client=client)
    assert "is paused for lack of memory, so it is restarted" in caplog.text
    assert_equals_clean(path, clean(means(), tmp_path))


def test_the_dashboard_is_on_loopback_and_names_tasks_by_their_cell(tmp_path, path, caplog, monkeypatch):
    drain, seen = distributed_pool.Distributed.drain, {}

    def watched(pool, *arguments):
        drain(pool, *arguments)
        seen["names"] = set(pool._client.cluster.scheduler.task_prefixes)
        seen["hosts"] = {each.laddr.ip for each in psutil.Process().net_connections() if each.status == "LISTEN"}
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(re.search(r"dashboard is at (http://127.0.0.1:\S+)", caplog.text)[1]) as page:
            seen["page"] = page.read()

    monkeypatch.setattr(distributed_pool.Distributed, "drain", watched)
    with caplog.at_level(logging.INFO, "simstudy"):
        run(garch(), tmp_path, workers=1, dashboard=True)
    assert "cell mild normal n=60" in seen["names"]
    assert all(ipaddress.ip_address(host).is_loopback for host in seen["hosts"])
    assert b"bokeh" in seen["page"].lower()
    assert_equals_clean(path, clean(garch(), tmp_path))


@pytest.mark.slow
def test_over_tls_with_no_workers_and_then_a_lost_scheduler(tmp_path, path, cli, caplog, monkeypatch):
    security = Security.temporary()
    certificate, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    certificate.write_text(security.tls_ca_file)
    key.write_text(security.tls_client_key)
    flags = "--protocol", "tls", "--tls-ca-file", certificate, "--tls-cert", certificate, "--tls-key", key
    settings = {"ca-file": certificate, "client.cert": certificate, "client.key": key}
    study = slow(n=[5], replications=500)
    with Cluster(tmp_path, *flags) as cluster, ThreadPoolExecutor(1) as background:
        assert cluster.address.startswith("tls://")
        with pytest.raises(InputError, match=r"distributed\.comm\.tls"):
            run(study, tmp_path, scheduler=cluster.address)
        with dask.config.set({f"distributed.comm.tls.{name}": str(file) for name, file in settings.items()}):
            waiting = cli(
                "run",
                save(study, tmp_path / "study.toml"),
                "--out",
                tmp_path,
                "--scheduler",
                cluster.address,
                "--max-time",
                1,
            )
            assert (waiting.code, "waiting for workers" in waiting.err, "out of time" in waiting.err) == (0, True, True)
            worker = cluster.add_worker("--no-nanny")
            with dask.config.set({"distributed.comm.timeouts.connect": "3s"}):
                monkeypatch.setattr(logging.getLogger("distributed.client"), "handlers", [caplog.handler])
                running = background.submit(run, study, tmp_path, scheduler=cluster.address)
                kit.wait_for(lambda: running.done() or kit.fits_done(path))
                end(cluster.scheduler)
                with pytest.raises(RunError, match="connection to the Dask scheduler was lost"):
                    running.result()
                assert not any(record.exc_info for record in caplog.records if record.name == "distributed.client")
            end(worker)
            with (
                dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}),
                pytest.raises(RunError, match="cannot reach"),
            ):
                run(study, tmp_path, scheduler=cluster.address)
    assert 0 < last_run(run(study, tmp_path))["fits"] < 500
    assert_equals_clean(path, clean(means(n=[5], replications=500), tmp_path))
