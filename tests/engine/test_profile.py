import codecs
import signal
import tomllib
from pathlib import Path

import pytest

from simstudy.engine.profile import read_profile
from tests.engine.kit import means, save

EXAMPLE = Path(__file__).parents[2] / "cluster" / "slurm.toml"
PROFILE = {"system": "slurm", "cores": 4, "memory": "8GB", "walltime": "01:00:00", "max_jobs": 3, "host": "127.0.0.1"}


@pytest.mark.parametrize(
    ("system", "lines"),
    [
        ("slurm", ["#SBATCH -p short", "#SBATCH -A stats", "#SBATCH -t 01:00:00", "#SBATCH --cpus-per-task=4"]),
        ("pbs", ["#PBS -q short", "#PBS -A stats", "#PBS -l walltime=01:00:00"]),
        ("sge", ["#$ -q short", "#$ -P stats", "#$ -l h_rt=01:00:00"]),
    ],
)
def test_the_job_script_has_the_profiles_requests(tmp_path, system, lines):
    keys = PROFILE | {
        "system": system,
        "queue": "short",
        "account": "stats",
        "jobqueue": {"job_script_prologue": ["module load python"]},
    }
    profile = read_profile(save(keys, tmp_path / "profile.toml"))
    with profile._cluster_class()(
        **profile.arguments({"dashboard": False, "dashboard_address": "127.0.0.1:0"})
    ) as cluster:
        script = cluster.job_script()
    assert {*lines, "module load python"} <= set(script.splitlines())
    assert "--lifetime 3300s --lifetime-stagger 75s" in script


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
