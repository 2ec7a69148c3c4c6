"""A run that fails leaves the earlier outputs whole, and no run overwrites its input."""

import errno
import os
import signal
from pathlib import Path

import pytest

import glmcred as gc
from glmcred.review.report import page
from tests.cli.running import contents, fail, run, succeed, write

pytestmark = pytest.mark.usefixtures("reports")

SPEC = """
[policies]
file = "policies.csv"
count = "claims"
[terms]
area = { type = "factor" }
[frequency]
terms = ["area"]
"""
OUTPUTS = {"tariff.json", "tariff.xlsx", "tariff.csv", "frequency.json", "report.html"}
OUTPUTS |= {"test_quotes.csv", "set_aside.csv"}


@pytest.fixture
def again(tmp_path):
    """The arguments of a second run, whose outputs would differ from those that are there."""
    succeed(*write(tmp_path, SPEC, policies="area,claims\nA,1\nB,2\n"))
    return write(tmp_path, SPEC, policies="area,claims\nA,3\nB,2\n")


def test_a_second_run_replaces_the_outputs_and_nothing_else(tmp_path, again):
    (tmp_path / "out" / "notes.txt").write_bytes(b"mine")
    before = contents(tmp_path / "out")
    succeed(*again)
    after = contents(tmp_path / "out")
    assert after.keys() == before.keys()
    assert {str(name) for name in after if after[name] == before[name]} == {"notes.txt", "set_aside.csv"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (OSError(errno.ENOSPC, "No space left on device"), 1, "The disk is full"),
        (MemoryError(), 1, "memory ran out"),
        (KeyboardInterrupt(), 130, "Interrupted"),
    ],
)
def test_a_failure_while_writing_leaves_the_earlier_outputs(tmp_path, again, monkeypatch, error, status, message):
    def write_half(tariff, path, **arguments):
        path.write_bytes(b"<html")
        raise error

    before = contents(tmp_path)
    monkeypatch.setattr(page, "write_run_report", write_half)
    result = run(*again)
    assert result.status == status
    assert message in result.err
    assert contents(tmp_path) == before


@pytest.mark.slow
@pytest.mark.parametrize("failing", range(2 * len(OUTPUTS)))
def test_a_file_that_cannot_be_moved_undoes_the_other_moves(tmp_path, again, monkeypatch, failing):
    moves, replace = [], Path.replace

    def locked(source, target):
        if tmp_path / "out" in (source.parent, target.parent):
            present = {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir() if path.is_file()}
            moves.append({present[name] == before[Path("out", name)] for name in present if name != "set_aside.csv"})
            if len(moves) == failing + 1:
                raise PermissionError(errno.EACCES, "Permission denied")
        return replace(source, target)

    before = contents(tmp_path)
    monkeypatch.setattr(Path, "replace", locked)
    assert "open in another program" in fail(*again)
    assert contents(tmp_path) == before
    assert {True, False} not in moves, "old and new files stood side by side"


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_during_the_moves_waits_for_them(tmp_path, again, monkeypatch, stop):
    replace = Path.replace

    def interrupted(source, target):
        if source.parent == tmp_path / "out":
            signal.raise_signal(stop)
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", interrupted)
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert run(*again).status == 130
    finally:
        signal.signal(signal.SIGINT, earlier)
    assert {path.name for path in (tmp_path / "out").iterdir()} == OUTPUTS
    for name in ("tariff.json", "tariff.xlsx", "tariff.csv"):
        assert gc.load_tariff(tmp_path / "out" / name).base_rate == pytest.approx(3)


def test_no_command_overwrites_its_input(tmp_path, again):
    out, policies = tmp_path / "out", tmp_path / "policies.csv"
    os.link(policies, tmp_path / "linked.csv")
    before = contents(tmp_path)
    rate, tariff = ("rate", out / "tariff.csv", policies, "--out"), out / "tariff.json"
    for command in (
        (*again, "--policies", out / "set_aside.csv"),
        (*rate, out / ".." / "policies.csv"),
        (*rate, tmp_path / "linked.csv"),
        (*rate, out / "tariff.csv"),
        ("export", tariff, "--to", tariff),
        ("compare", tariff, tariff, policies, "--out", policies),
        ("experience", policies, "--tariff", tariff, "--group", "area", "--response", "claims", "--out", out),
    ):
        assert "is an input of this command" in fail(*command)
    assert "exists already" in fail("init", policies, "--out", tmp_path / "spec.toml")
    assert contents(tmp_path) == before


def test_a_file_and_a_folder_are_not_taken_for_each_other(tmp_path, again):
    assert "is a file" in fail("fit", tmp_path / "spec.toml", "--out", tmp_path / "policies.csv")
    (tmp_path / "rated.csv").mkdir()
    rate = ("rate", tmp_path / "out" / "tariff.json", tmp_path / "policies.csv")
    assert "is a folder" in fail(*rate, "--out", tmp_path / "rated.csv")
