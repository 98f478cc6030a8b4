"""The memory and the cores that a process may really use."""

import os

import pytest

from jaxvine.runtime import compiler, control_groups, devices, memory


@pytest.fixture
def system(tmp_path, monkeypatch):
    """A machine with 64 cores and 64 GB free. Returns a function that writes its cgroup files."""
    (tmp_path / "meminfo").write_text(f"MemAvailable: {64 * 2**20} kB\n")
    monkeypatch.setattr(memory, "_MACHINE", tmp_path / "meminfo")
    monkeypatch.setattr(control_groups, "_MOUNT", tmp_path)
    monkeypatch.setattr(control_groups, "_MEMBERSHIPS", tmp_path / "cgroup")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return write


@pytest.mark.parametrize(
    ("line", "home", "limit", "used", "cached"),
    [
        ("0::/job/step", ".", "max", "current", "inactive_file"),
        ("4:memory:/job/step", "memory", "limit_in_bytes", "usage_in_bytes", "total_inactive_file"),
    ],
)
def test_the_memory_limit_of_any_enclosing_job_counts(system, line, home, limit, used, cached):
    system({"cgroup": f"3:cpuset:/\n{line}"})
    assert memory.spare() == 64 * 2**30
    for folder, most in ((f"{home}/job/step", "max"), (f"{home}/job", 5000)):
        system({f"{folder}/memory.{limit}": most, f"{folder}/memory.{used}": 2000})
    assert memory.spare() == 3000
    system({f"{home}/job/memory.stat": f"active_file 7\n{cached} 500"})
    assert memory.spare() == 3500


@pytest.mark.parametrize(
    ("quota", "expected"), [(None, 64), (50_000, 1), (250_000, 3), (10_000_000, 64)]
)
def test_a_cpu_quota_limits_the_cores(system, quota, expected):
    system({"cgroup": "0::/job/step", "job/cpu.max": f"{quota or 'max'} 100000"})
    assert devices.cores() == expected
    # Inside a container, the group that is named is mounted as the root.
    system({"cgroup": "3:cpuset:/\n2:cpu,cpuacct:/docker/abc"})
    system({"cpu/cpu.cfs_quota_us": quota or -1, "cpu/cpu.cfs_period_us": 100_000})
    assert devices.cores() == expected


@pytest.mark.parametrize(
    ("gigabytes", "cores", "expected"), [(60, 64, 8), (60, 2, 2), (1.6, 64, 3), (0.2, 64, 1)]
)
def test_compilations_fit_the_memory_and_the_cores(system, gigabytes, cores, expected):
    system({"cgroup": "0::/", "cpu.max": f"{cores}00 100"})
    system({"memory.max": int(gigabytes * 2**30), "memory.current": 0})
    assert compiler.simultaneous_compilations() == expected


def test_a_system_that_does_not_say_has_no_room_for_copies(system, tmp_path):
    (tmp_path / "meminfo").unlink()
    assert not memory.room_for_copies(1)
    assert devices.cores() == 64 and compiler.simultaneous_compilations() == 8
