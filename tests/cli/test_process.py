"""How the command treats flags, files, pipes and terminals."""

import errno
import gzip
import io
import os
import signal
import subprocess
import sys
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path

import pyarrow as pa
import pytest

import skmtest
from skmtest._cli import adjust as steps
from skmtest._cli import figure
from skmtest._core.runtime import progress_reports

TABLE = "id\tp\na\t0.01\nb\t0.9\n"
COMMAND = [sys.executable, "-m", "skmtest"]


def files():
    return {path.name: path.read_bytes() for path in Path().iterdir() if path.is_file()}


@pytest.mark.parametrize(
    ("flags", "answer"),
    [(["--version"], f"skmtest {skmtest.__version__}"), (["adjust", "--help"], "--p-column")],
)
def test_help_and_version_load_no_numerical_library(flags, answer):
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], *flags]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert answer in done.stdout
    assert "click" in done.stderr
    assert "numpy" not in done.stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("absent.tsv", "absent.tsv: No such file"),
        ("folder", "folder: Is a directory"),
        ("cut.gz -o old.tsv --clusters new.tsv", "cut.gz: the gzip data are truncated"),
        ("in.tsv --p-column q -o old.tsv", "no column 'q' among 'id' and 'p'"),
        ("in.tsv --encoding klingon", "not a known text encoding"),
        ("in.tsv --sheet A", "--sheet is for .xlsx"),
        ("in.tsv --test ADD", "TEST column, and there is none"),
        ("in.tsv --method best", "'cluster_bh'"),
        ("in.tsv --alpha 5", "--alpha must lie between 0 and 1"),
        ("in.tsv --alpha nan", "--alpha must lie between 0 and 1"),
        ("in.tsv --method cluster_bh --fdp 10", "--fdp must be a share"),
        ("in.tsv --fdp 0.1", "--fdp does not apply to cluster_fwer"),
        ("in.tsv --method holm --k 2", "--k does not apply to holm"),
        ("in.tsv --n-tests 9", "cannot take --n-tests"),
        ("in.tsv --method holm --n-tests 1", "the table has 2 tests"),
        ("in.tsv -o in.tsv", "is the input"),
        ("in.tsv --clusters folder/../in.tsv", "is the input"),
        ("in.tsv -o soft.tsv", "is the input"),
        ("in.tsv -o hard.tsv", "is the input"),
        ("in.tsv -o new.tsv --clusters ./new.tsv", "would both write"),
        ("in.tsv --clusters -", "would both write to standard output"),
        ("in.tsv -o folder", "is a folder"),
        ("in.tsv -o new.tsv --clusters absent/new.tsv", "folder that does not exist"),
        ("in.tsv -o new.xls", "tab-separated text"),
        ("in.tsv --plot new.doc", "must end in .png"),
    ],
)
def test_a_mistake_ends_with_status_2_and_changes_no_file(adjust, flags, message):
    Path("in.tsv").write_text(TABLE)
    Path("old.tsv").write_text("earlier results")
    Path("cut.gz").write_bytes(gzip.compress(TABLE.encode())[:-4])
    Path("folder").mkdir()
    Path("soft.tsv").symlink_to("in.tsv")
    Path("hard.tsv").hardlink_to("in.tsv")
    before = files()
    done = adjust(*flags.split())
    assert (done.status, done.stdout) == (2, "")
    assert message in done.stderr
    assert files() == before


def test_a_missing_matplotlib_is_reported_before_the_input_is_read(adjust, monkeypatch):
    monkeypatch.setattr(figure, "find_spec", lambda name: None)
    done = adjust("absent.tsv", "--plot", "a.png")
    assert done.status == 2
    assert "pip install '.[plot]'" in done.stderr


@pytest.mark.parametrize("failure", [OSError(errno.ENOSPC, "Disk full"), KeyboardInterrupt()])
def test_a_failure_while_writing_leaves_every_file_as_it_was(adjust, monkeypatch, failure):
    def fail(stream, *_):
        stream.write(b"half a table")
        raise failure

    Path("old.tsv").write_text("earlier results")
    monkeypatch.setattr(steps, "write_table", fail)
    done = adjust("--method=b", "-o", "old.tsv", "--clusters", "new.tsv", table=TABLE)
    assert done.status != 0
    assert ("old.tsv: Disk full" in done.stderr) == isinstance(failure, OSError)
    assert files() == {"old.tsv": b"earlier results"}


@pytest.mark.parametrize(
    "failure",
    [
        MemoryError(),
        pa.ArrowMemoryError("malloc failed"),
        OSError(errno.ENOMEM, "Cannot allocate"),
        RuntimeError("can't start new thread"),
        BrokenProcessPool(),
    ],
)
def test_a_lack_of_memory_ends_in_a_sentence(adjust, monkeypatch, failure):
    def fail(*_):
        raise failure

    monkeypatch.setattr(steps, "write_table", fail)
    done = adjust("--method=b", "-o", "out.tsv", table=TABLE)
    assert (done.status, files()) == (2, {})
    assert "memory. Ask the scheduler" in done.stderr


# Writes a table, and signals itself halfway and again while it cleans up.
SIGNALLED = """
import signal, sys
from skmtest._cli.endings import plain_endings
from skmtest._cli.outputs import Outputs

number = getattr(signal, sys.argv[1])
signal.signal(number, getattr(signal, sys.argv[2]))
with plain_endings(), Outputs({"-o": sys.argv[3]}, []) as outputs:
    with outputs.open(sys.argv[3]) as stream:
        stream.write(b"rows")
        try:
            signal.raise_signal(number)
        except SystemExit:
            signal.raise_signal(signal.SIGXCPU)
            raise
    outputs.commit()
"""


@pytest.mark.parametrize(
    ("name", "before", "status", "left"),
    [
        ("SIGHUP", "SIG_DFL", 128 + signal.SIGHUP, []),
        ("SIGTERM", "SIG_DFL", 128 + signal.SIGTERM, []),
        ("SIGHUP", "SIG_IGN", 0, ["out.tsv"]),  # nohup
    ],
)
def test_a_signal_leaves_no_draft(tmp_path, name, before, status, left):
    done = subprocess.run([sys.executable, "-c", SIGNALLED, name, before, tmp_path / "out.tsv"])
    assert (done.returncode, os.listdir(tmp_path)) == (status, left)


def test_an_input_that_changes_between_the_passes_is_an_error(adjust, monkeypatch):
    def shorten(*arguments):
        Path("in.tsv").write_text("id\tp\nb\t0.9\n")
        return correct(*arguments)

    correct = steps.correct_families
    Path("in.tsv").write_text(TABLE)
    monkeypatch.setattr(steps, "correct_families", shorten)
    assert "changed while it was being read" in adjust("in.tsv", "--method=b", "-o", "out").stderr
    assert list(files()) == ["in.tsv"]


def test_an_output_keeps_its_link_and_permissions_and_may_be_compressed(adjust):
    Path("real.gz").write_text("earlier results")
    Path("real.gz").chmod(0o600)
    Path("link.gz").symlink_to("real.gz")
    assert adjust("--method=b", "-o", "link.gz", table=TABLE).stdout == ""
    assert Path("link.gz").is_symlink()
    assert Path("real.gz").stat().st_mode & 0o777 == 0o600
    written = gzip.decompress(Path("real.gz").read_bytes()).decode()
    assert written == adjust("--method=b", table=TABLE).stdout


def test_a_named_pipe_is_written_to_and_not_replaced(adjust):
    os.mkfifo("pipe")
    with open(os.open("pipe", os.O_RDONLY | os.O_NONBLOCK)) as pipe:
        assert adjust("--method=b", "-o", "pipe", table=TABLE).status == 0
        assert pipe.read() == adjust("--method=b", table=TABLE).stdout
    assert Path("pipe").is_fifo()


def test_a_closed_pipe_ends_quietly_with_the_files_written(tmp_path, study):
    command = [*COMMAND, "adjust", "-", "--method=b", "--clusters", tmp_path / "hits.tsv"]
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen(command, **pipes) as process:
        process.stdin.write(gzip.compress(study.to_csv(index=False).encode()))
        process.stdin.close()
        assert process.stdout.readline() == b"SNP\tCHR\tBP\tP\tp_adjusted\treject\tcluster\n"
        process.stdout.close()
        assert process.stderr.read() == b""
    assert process.returncode == 0
    assert len((tmp_path / "hits.tsv").read_text().splitlines()) == 3


def test_a_file_on_standard_input_is_not_replaced_either(tmp_path):
    path = tmp_path / "in.tsv"
    path.write_text(TABLE)
    with path.open() as stream:
        command = [*COMMAND, "adjust", "-", "-o", path]
        done = subprocess.run(command, stdin=stream, capture_output=True, text=True)
    assert (done.returncode, path.read_text()) == (2, TABLE)
    assert "is the input" in done.stderr


@pytest.mark.parametrize("is_terminal", [True, False])
def test_progress_shows_on_a_terminal_only(monkeypatch, is_terminal):
    class Screen(io.StringIO):
        def isatty(self):
            return is_terminal

    monkeypatch.setattr("skmtest._core.runtime._PROGRESS_DELAY_SECONDS", 0)
    monkeypatch.setattr(sys, "stderr", Screen())
    with progress_reports("Reading") as advance:
        advance(50, 100)
    assert ("Reading" in sys.stderr.getvalue()) == is_terminal
