"""The memory guard heeds every limit that the process is under."""

import pytest

from skmtest._core import runtime

resource = pytest.importorskip("resource")
MB = 2**20


@pytest.fixture
def system(tmp_path, monkeypatch):
    """Stand in for the files of Linux, with no ulimit."""
    monkeypatch.setattr(runtime, "_PROCESS", tmp_path / "self")
    monkeypatch.setattr(runtime, "_GROUPS", tmp_path)
    monkeypatch.setattr(resource, "getrlimit", lambda _: (resource.RLIM_INFINITY,) * 2)

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return write


@pytest.mark.parametrize(
    ("group", "files"),
    [
        ("0::/", {"memory.max": MB}),
        ("0::/job/step", {"job/step/memory.max": MB, "job/memory.max": 2 * MB}),
        ("0::/job/step", {"job/step/memory.max": "max", "job/memory.max": MB}),
        ("4:cpu,memory:/job\n0::/", {"memory/job/memory.limit_in_bytes": MB}),
        ("4:memory:/name/on/the/host", {"memory/memory.limit_in_bytes": MB}),
    ],
)
def test_control_groups(system, group, files):
    system({"self/cgroup": group, "other/memory.max": 1})
    assert runtime.available_bytes() > 100 * MB
    system(files)
    assert runtime.available_bytes() == MB


@pytest.mark.parametrize(("name", "left"), [("RLIMIT_AS", 7 * MB), ("RLIMIT_DATA", 9 * MB)])
def test_ulimit_less_what_is_in_use(system, monkeypatch, name, left):
    system({"self/status": "Name:\tpython\nVmSize:\t  3072 kB\nVmData:\t  1024 kB"})
    limits, none = {getattr(resource, name): 10 * MB}, resource.RLIM_INFINITY
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (limits.get(kind, none), none))
    assert runtime.available_bytes() == left
