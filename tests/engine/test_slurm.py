"""Against a single-node Slurm that the test starts on loopback, with a configuration and a key of its own."""

import getpass
import os
import socket
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import pytest

from simstudy.engine import fleet
from simstudy.engine.run import run
from simstudy.errors import InputError
from tests.engine import kit
from tests.engine.kit import assert_equals_clean, clean, means, save, slow

pytestmark = pytest.mark.slurm

CONFIGURATION = """\
ClusterName=local
SlurmctldHost={host}(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
SlurmUser={user}
SlurmdUser={user}
AuthType=auth/munge
AuthInfo=socket={folder}/munge.sock
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
SlurmctldLogFile={folder}/slurmctld.log
SlurmdLogFile={folder}/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_Core
ReturnToService=2
SlurmdParameters=config_overrides
NodeName={host} NodeAddr=127.0.0.1 CPUs=4 RealMemory=4000
PartitionName=debug Nodes=ALL Default=YES MaxTime=INFINITE State=UP
"""


def output(*command):
    return subprocess.run(command, capture_output=True, text=True, check=False).stdout.split()


def free_ports():
    with socket.create_server(("127.0.0.1", 0)) as one, socket.create_server(("127.0.0.1", 0)) as other:
        return one.getsockname()[1], other.getsockname()[1]


@pytest.fixture(scope="module", autouse=True)
def slurm():
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))  # short enough for a socket's name
        names = {"host": socket.gethostname().partition(".")[0], "user": getpass.getuser(), "folder": folder}
        (folder / "slurm.conf").write_text(CONFIGURATION.format(ports=free_ports(), **names))
        (folder / "munge.key").touch(0o600)
        (folder / "munge.key").write_bytes(os.urandom(128))
        for name in ("state", "spool"):
            (folder / name).mkdir()
        patch = stack.enter_context(pytest.MonkeyPatch.context())
        patch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
        patch.setenv("PATH", "/usr/sbin", prepend=os.pathsep)

        def start(*command):
            daemon = stack.enter_context(
                subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            )
            stack.callback(daemon.terminate)

        folder.chmod(0o755)
        files = {"socket": "munge.sock", "key-file": "munge.key", "pid-file": "munge.pid", "seed-file": "munge.seed"}
        start("munged", "--foreground", *(f"--{flag}={folder / name}" for flag, name in files.items()))
        kit.wait_for((folder / "munge.sock").exists, 30)
        start("slurmctld", "-D")
        start("slurmd", "-D")
        kit.wait_for(lambda: output("sinfo", "--noheader", "--format=%t") == ["idle"], 60, pause=0.5)
        yield
        for job in jobs():
            output("scancel", job)
        kit.wait_for(lambda: not jobs(), 60, pause=0.5)


def jobs(*flags):
    return output("squeue", "--noheader", "--format=%i", *flags)


def profile(folder, processes=1, **changes):
    keys = {"system": "slurm", "cores": 2, "memory": "1GB", "walltime": "00:10:00", "max_jobs": 2, "interface": "lo"}
    extra = {"log_directory": str(folder / "my logs"), "security": True, "shared_temp_directory": str(folder)}
    extra["processes"] = processes
    return save(keys | {"jobqueue": extra} | changes, folder / "profile.toml")


def test_jobs_scale_up_survive_a_cancellation_and_end_with_the_run(tmp_path, path):
    study = slow(0.04, replications=1000)
    with ThreadPoolExecutor(1) as background:
        running = background.submit(run, study, tmp_path, cluster=profile(tmp_path))
        kit.wait_for(lambda: running.done() or (kit.fits_done(path) and len(jobs("--states=R")) == 2), pause=0.5)
        assert not running.done(), running.result()
        output("scancel", jobs()[0])
        running.result()
    assert_equals_clean(path, clean(means(replications=1000), tmp_path))
    kit.wait_for(lambda: not jobs(), 60, pause=0.5)


def test_a_study_outlasts_the_wall_time_of_its_jobs(tmp_path, path):
    run(slow(0.04, replications=800), tmp_path, cluster=profile(tmp_path, 2, walltime="00:00:30", max_jobs=1))
    assert len(list((tmp_path / "my logs").glob("*.out"))) > 1
    assert_equals_clean(path, clean(means(replications=800), tmp_path))


def test_a_job_keeps_its_place_in_the_queue(tmp_path, path, monkeypatch):
    monkeypatch.setattr(fleet, "LISTING_SECONDS", 1)
    blocker = output("sbatch", "--parsable", "--cpus-per-task=4", "--output=/dev/null", "--wrap=sleep 600")
    with ThreadPoolExecutor(1) as background:
        running = background.submit(run, means(), tmp_path, cluster=profile(tmp_path, 2, max_jobs=1), max_time=600)
        [first] = kit.wait_for(lambda: set(jobs()) - set(blocker), pause=0.5)
        time.sleep(15)
        assert set(jobs()) == {first, *blocker}
        output("scancel", first)  # as an operator might
        kit.wait_for(lambda: set(jobs()) - {first, *blocker}, pause=0.5)
        output("scancel", *blocker)
        running.result()
    assert_equals_clean(path, clean(means(), tmp_path))


def test_a_job_that_slurm_would_refuse_is_reported(tmp_path):
    with pytest.raises(InputError, match=r"Slurm refuses.*partition"):
        run(means(), tmp_path, cluster=profile(tmp_path, queue="absent"))
