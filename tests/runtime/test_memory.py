import pytest

from gstools_sphkc import _memory


@pytest.mark.parametrize(
    ("line", "limit"),
    [
        ("0::/slurm/job_7/step_0", "slurm/job_7/memory.max"),
        ("4:cpu,memory:/slurm/job_7", "memory/slurm/job_7/memory.limit_in_bytes"),
        ("0::/not/mounted", "memory.max"),
    ],
)
def test_the_limit_of_a_job_or_container_is_found(line, limit, tmp_path):
    for name, text in {
        "proc/self/cgroup": f"9:cpu:/other\n{line}\n",
        "sys/fs/cgroup/other/memory.max": "1\n",
        "sys/fs/cgroup/slurm/memory.max": "max\n",
        f"sys/fs/cgroup/{limit}": "5000\n",
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert set(_memory._group_limits(tmp_path)) == {5000}


def test_the_machine_is_asked_where_there_is_no_sysconf(monkeypatch):
    monkeypatch.delattr("os.sysconf")
    memory = _memory.psutil.virtual_memory()._replace(total=2**29)
    monkeypatch.setattr(_memory.psutil, "virtual_memory", lambda: memory)
    with pytest.raises(MemoryError, match=r"this machine has 0\.5 GB"):
        _memory.require_memory(2**30, "this", "stop")
