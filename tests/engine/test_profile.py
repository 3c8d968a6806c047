import codecs
import os
import re
import shutil
import signal
import subprocess
import tomllib
from itertools import pairwise
from pathlib import Path

import pytest

from simstudy.engine import scripts
from simstudy.engine.clusters import scheduler_options
from simstudy.engine.profile import read_profile
from tests.engine.kit import means, save

EXAMPLE = Path(__file__).parents[2] / "cluster" / "slurm.toml"
PROFILE = {"system": "slurm", "cores": 4, "memory": "8GB", "walltime": "01:00:00", "max_jobs": 3, "host": "127.0.0.1"}


def script_of(folder, **keys):
    profile = read_profile(save(PROFILE | keys, folder / "profile.toml"))
    with profile.cluster_class()(**scripts.arguments(profile, scheduler_options(dashboard=False))) as cluster:
        return scripts.job(cluster, "job0").job_script()


@pytest.mark.parametrize(
    ("system", "lines"),
    [
        ("slurm", ["-p short", "-A stats", "-t 1-12:00:00", "--cpus-per-task=4", "--mem=8G"]),
        ("pbs", ["-q short", "-A stats", "-l walltime=36:00:00", "-l select=1:ncpus=4:mem=7630MB"]),
        ("sge", ["-q short", "-P stats", "-l h_rt=36:00:00", "-pe smp 4", "-l mem_free=1908M", "-S /bin/bash"]),
    ],
)
def test_the_job_script_has_the_profiles_requests(tmp_path, system, lines):
    extra = {"job_script_prologue": ["module load python"]}
    script = script_of(tmp_path, system=system, queue="short", account="stats", walltime="1-12:00:00", jobqueue=extra)
    assert set(lines) <= {line.partition(" ")[2] for line in script.splitlines() if line.startswith("#")}
    assert "\nmodule load python\n" in script
    assert "--nthreads 4 " in script
    assert "--lifetime 129300s --lifetime-stagger 75s" in script


def test_a_sites_own_requests_replace_those_for_sge(tmp_path):
    extra = {"job_extra_directives": ["-pe threaded 4"], "resource_spec": "h_vmem=2G"}
    requests = re.findall(r"^#. (-pe .*|-l .*mem.*)", script_of(tmp_path, system="sge", jobqueue=extra), re.MULTILINE)
    assert sorted(requests) == ["-l h_vmem=2G", "-pe threaded 4"]


@pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")
def test_a_profiles_text_reaches_the_worker_as_text(tmp_path):
    folder, odd = tmp_path / "my files", 'it\'s "a" `b` $(c); * \\'
    folder.mkdir()
    (folder / "python").write_text("#!/bin/sh\nprintf '%s\\n' \"$@\"")
    (folder / "python").chmod(0o755)
    extra = {"python": str(folder / "python"), "local_directory": f"$PLACE/{odd}", "log_directory": str(folder)}
    extra |= {"worker_extra_args": ["--resources GPU=1", "--preload", odd]}
    script = script_of(tmp_path, jobqueue=extra | {"security": True, "shared_temp_directory": str(folder)})
    environment = os.environ | {"PLACE": "/fast disk"}
    words = subprocess.check_output(["bash"], input=script, text=True, env=environment, cwd=tmp_path).splitlines()
    after = dict(pairwise(words))
    assert (after["--local-directory"], after["--preload"], after["--resources"]) == (f"/fast disk/{odd}", odd, "GPU=1")
    assert Path(after["--tls-key"]).parent == folder
    assert f'#SBATCH -o "{folder}/simstudy-%J.out"' in script


def test_ctrl_c_stays_an_interruption():
    read_profile(EXAMPLE)
    assert not getattr(signal.getsignal(signal.SIGINT), "__module__", "").startswith("dask_jobqueue")


def test_the_example_reads_the_same_however_it_was_saved(tmp_path):
    text = EXAMPLE.read_text().replace("\n", "\r\n")
    assert read_profile(EXAMPLE).max_jobs == tomllib.loads(text)["max_jobs"]
    for content in (codecs.BOM_UTF8 + text.encode(), text.encode("utf-16")):
        (tmp_path / "saved.toml").write_bytes(content)
        assert read_profile(tmp_path / "saved.toml") == read_profile(EXAMPLE)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"system": "lsf"}, "system: got 'lsf'"),
        ({"core": 2}, "did you mean 'cores'"),
        ({"memory": "plenty"}, "memory: got 'plenty'"),
        ({"walltime": "90"}, "walltime: got '90'"),
        ({"min_jobs": 4}, "min_jobs: it is above max_jobs"),
        ({"account": "stats\necho hello"}, "account: got 'stats\\necho hello', which has a line break"),
        ({"queue": "short --exclusive"}, "queue: got 'short --exclusive', expected one word"),
        ({"system": "pbs", "jobqueue": {"log_directory": "my logs"}}, "pbs would not read as a folder's name"),
        ({"jobqueue": {"job_extra_directives": ["--x\nls"]}}, "which has a line break"),
        ({"jobqueue": {"job_script_prologue": "module load python"}}, "expected a list of lines"),
        ({"jobqueue": {"processes": 8}}, "jobqueue.processes: got 8"),
        ({"interface": "lo"}, "give either `interface`"),
        ({"jobqueue": {"log_dir": "logs"}}, "jobqueue.log_dir: unknown key 'log_dir'; did you mean 'log_directory'"),
    ],
)
def test_a_faulty_profile_is_refused(tmp_path, cli, change, cause):
    profile = save(PROFILE | change, tmp_path / "profile.toml")
    result = cli("run", save(means(), tmp_path / "study.toml"), "--out", tmp_path, "--cluster", profile)
    assert result.code == 2
    assert result.err.startswith(f"error: {profile}: ")
    assert cause in result.err


def test_a_machine_without_the_batch_system_is_told_so(tmp_path, path, cli, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    profile = save(PROFILE, tmp_path / "profile.toml")
    result = cli("run", save(means(), tmp_path / "study.toml"), "--out", tmp_path, "--cluster", profile)
    assert result.code == 1
    assert "sbatch is not on the PATH" in result.err
    assert not path.exists()
