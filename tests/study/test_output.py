"""Results never replace earlier ones unasked, and users' text stays text."""

import csv
import json
import os
import threading
from pathlib import Path

import pandas as pd
import pytest

from hdt_pp.errors import InputError
from hdt_pp.files.atomic import LOCK
from hdt_pp.study import terminal
from hdt_pp.study.output import MANIFEST, ResultFolder, write_csv


def write(folder, files):
    with folder.reserved(), folder.writing({}) as draft:
        for name, text in files.items():
            (draft / name).parent.mkdir(parents=True, exist_ok=True)
            (draft / name).write_text(text)
    return folder.path


def content(folder):
    files = [file for file in folder.rglob("*") if file.is_file() and file.name not in (MANIFEST, LOCK)]
    return {file.relative_to(folder).as_posix(): file.read_text() for file in files}


def test_each_run_gets_a_new_default_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    at_once = [ResultFolder(None, "a", False) for _ in range(2)]
    paths = [write(folder, {"report.html": str(n)}) for n, folder in enumerate(at_once)]
    paths.append(write(ResultFolder(None, "a", False), {"report.html": "2"}))
    assert paths == [Path("results", name) for name in ("a", "a-2", "a-3")]
    assert [content(path) for path in paths] == [{"report.html": str(n)} for n in range(3)]


def test_an_interrupted_run_gets_its_folder_again(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("results/a/finished_runs").mkdir(parents=True)
    assert ResultFolder(None, "a", False).path == Path("results/a")


def test_overwrite_replaces_the_earlier_results_and_nothing_else(tmp_path):
    (tmp_path / "mine.toml").write_text("mine")
    write(ResultFolder(tmp_path, "a", False), {"report.html": "1", "dips/a.csv": "1", "siting/b.csv": "1"})
    (tmp_path / "dips" / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="--overwrite"):
        ResultFolder(tmp_path, "a", False)
    manifest = json.loads((tmp_path / MANIFEST).read_text())
    (tmp_path / MANIFEST).write_text(json.dumps(manifest | {"files": [*manifest["files"], "mine.toml"]}))
    write(ResultFolder(tmp_path, "a", True), {"report.html": "2"})
    assert content(tmp_path) == {"mine.toml": "mine", "dips/notes.txt": "mine", "report.html": "2"}
    assert not (tmp_path / "siting").exists()


def test_a_failed_run_leaves_the_earlier_results(tmp_path):
    write(ResultFolder(tmp_path, "a", False), {"report.html": "1"})
    with pytest.raises(TypeError):
        write(ResultFolder(tmp_path, "a", True), {"report.html": "2", "dips/a.csv": None})
    assert content(tmp_path) == {"report.html": "1"}


def test_two_runs_into_one_folder_lose_nothing(tmp_path):
    first, second = (ResultFolder(tmp_path, "a", False) for _ in range(2))
    write(first, {"report.html": "1"})
    with pytest.raises(InputError, match="This run's results are in"):
        write(second, {"report.html": "2"})
    assert content(tmp_path)["report.html"] == "1"
    assert "2" in content(tmp_path).values()


OLD = {"report.html": "1", "dips/a.csv": "1", "siting/b.csv": "1"}
NEW = {"report.html": "2", "dips/a.csv": "2", "hosting/1/c.csv": "2"}


def test_the_later_of_two_overwriting_runs_replaces_the_other_whole(tmp_path):
    first, second = (ResultFolder(tmp_path, "a", True) for _ in range(2))
    waiting = threading.Thread(target=write, args=(second, NEW))
    with first.writing({}) as draft:
        waiting.start()
        waiting.join(0.2)
        assert waiting.is_alive()
        (draft / "siting").mkdir()
        (draft / "siting" / "b.csv").write_text("1")
    waiting.join()
    assert content(tmp_path) == NEW


def at_move(number, action):
    rename, count = Path.rename, iter(range(1000))
    return lambda source, target: action() if next(count) == number else rename(source, target)


@pytest.mark.parametrize("move", range(8))
def test_a_file_that_cannot_be_moved_leaves_both_results_whole(tmp_path, monkeypatch, move):
    def refuse():
        raise PermissionError(13, "Permission denied")

    write(ResultFolder(tmp_path, "a", False), OLD)
    monkeypatch.setattr(Path, "rename", at_move(move, refuse))
    with pytest.raises(InputError, match="earlier results are as they were"):
        write(folder := ResultFolder(tmp_path, "a", True), NEW)
    kept = {f"{folder.set_aside.name}/{name}": text for name, text in NEW.items()}
    assert content(tmp_path) == OLD | kept
    write(again := ResultFolder(tmp_path, "a", True), NEW)
    assert (content(tmp_path), again.leftovers()) == (NEW | kept, [folder.set_aside])


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("move", range(8))
def test_a_kill_at_any_move_costs_no_earlier_result_and_leaves_no_draft(tmp_path, move):
    write(ResultFolder(tmp_path, "a", False), OLD)
    if not (child := os.fork()):
        try:
            Path.rename = at_move(move, lambda: os._exit(9))
            write(ResultFolder(tmp_path, "a", True), NEW)
        finally:
            os._exit(0)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 9
    with pytest.raises(InputError, match="already holds results"):
        ResultFolder(tmp_path, "a", False)
    assert content(tmp_path) == OLD
    assert not (tmp_path / "hosting").exists()


def test_newer_results_are_left_alone(tmp_path):
    (tmp_path / MANIFEST).write_text('{"format_version": 2, "files": []}')
    with pytest.raises(InputError, match="newer hdt_pp"):
        ResultFolder(tmp_path, "a", True)


def test_a_file_in_place_of_the_folder(tmp_path):
    (tmp_path / "out").write_text("mine")
    with pytest.raises(InputError, match="Cannot write"):
        write(ResultFolder(tmp_path / "out", "a", True), {})
    assert content(tmp_path) == {"out": "mine"}


def test_text_stays_text_and_numbers_stay_numbers(tmp_path):
    names = ["=1+1", " +A1", "-B2", "@SUM(A1)", "\tx", 'Süd, "alt"\r=2', "plain"]
    table = pd.DataFrame({"=head": -1.5, "mixed": [-2, *names[1:]]}, pd.Index(names, name="name"))
    write_csv(table.assign(kind=pd.Categorical(names)), tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_bytes().startswith(b"\xef\xbb\xbf")  # else Excel garbles the ü
    with (tmp_path / "t.csv").open(encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    safe = [f"'{name}" for name in names[:5]] + names[5:]
    assert header == ["name", "'=head", "mixed", "kind"]
    assert [list(column) for column in zip(*rows, strict=True)] == [
        safe,
        ["-1.5"] * 7,
        ["-2", *safe[1:]],
        safe,
    ]


def test_a_table_of_numbers_reads_back_exactly(tmp_path):
    time = pd.date_range("2024-10-27", periods=4, freq="h", name="time")
    table = pd.DataFrame({"ok": [True, False] * 2, "n": range(4), "-x": [1 / 3, None, -2e-12, 5]}, time)
    write_csv(table, tmp_path / "t.csv")
    back = pd.read_csv(tmp_path / "t.csv", index_col="time", parse_dates=True, float_precision="round_trip")
    pd.testing.assert_frame_equal(
        back, table.rename(columns={"-x": "'-x"}), check_freq=False, check_exact=True
    )


def test_the_terminal_takes_no_name_for_markup(capsys):
    terminal.table(pd.DataFrame({"[/bold]": ["[red]a[/red] :smile:", "\x1b[2Jb"]}))
    printed = capsys.readouterr().out
    assert "[red]a[/red] :smile:" in printed
    assert "[/bold]" in printed
    assert "\x1b" not in printed


def test_a_narrow_terminal_breaks_headers_and_never_numbers(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "20")
    terminal.table(pd.DataFrame({"name": ["a b"], "max_line_loading_percent": [123456.7], "x": [-1e-14]}))
    assert capsys.readouterr().out.splitlines()[1:] == [
        "          max_",
        "         line_",
        "      loading_",
        "name   percent  x",
        "----  --------  -",
        "a b    123,457  0",
    ]
