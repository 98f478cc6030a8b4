"""What memory a process may still take."""

import sys

import pytest

from jaxvine.runtime import memory


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux says")
@pytest.mark.parametrize(
    ("line", "home", "limit", "used"),
    [
        ("0::/job/step", "", "memory.max", "memory.current"),
        ("4:memory:/job/step", "memory", "memory.limit_in_bytes", "memory.usage_in_bytes"),
    ],
)
def test_the_limit_of_any_enclosing_job_counts(tmp_path, monkeypatch, line, home, limit, used):
    step = tmp_path / home / "job/step"
    step.mkdir(parents=True)
    (tmp_path / "cgroup").write_text(f"3:cpuset:/\n{line}\n")
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    monkeypatch.setattr(memory, "_MEMBERSHIPS", tmp_path / "cgroup")
    assert memory.spare() > 10**7
    for folder, most in ((step, "max"), (step.parent, "5000")):
        (folder / limit).write_text(most + "\n")
        (folder / used).write_text("2000\n")
    assert memory.spare() == 3000


def test_a_system_that_does_not_say_has_no_room(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "_MEMBERSHIPS", tmp_path / "missing")
    assert not memory.room_for_copies(1)
