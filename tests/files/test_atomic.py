"""A write that fails leaves what was there, and nothing else."""

from pathlib import Path

import pytest

from hdt_pp.files.atomic import replacing_folder, write_files


def contents(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_text() if path.is_file() else None
        for path in folder.rglob("*")
    }


def test_no_file_is_replaced_if_another_cannot_be_written(tmp_path):
    write_files({tmp_path / "a": b"old"})
    with pytest.raises(FileExistsError):
        write_files({tmp_path / "a": b"new", tmp_path / "a" / "b": b"new"})
    assert contents(tmp_path) == {"a": "old"}
    write_files({tmp_path / "a": b"new", tmp_path / "more" / "b": b"new"})
    assert contents(tmp_path) == {"a": "new", "more": None, "more/b": "new"}


def test_a_folder_is_replaced_whole(tmp_path):
    for name in ("old", "new"):
        with replacing_folder(tmp_path / "result") as draft:
            (draft / name).write_text(name)
    assert contents(tmp_path) == {"result": None, "result/new": "new"}


def test_an_interrupted_folder_leaves_the_earlier_one(tmp_path):
    write_files({tmp_path / "result" / "old": b"old"})
    with pytest.raises(KeyboardInterrupt), replacing_folder(tmp_path / "result"):
        raise KeyboardInterrupt
    assert contents(tmp_path) == {"result": None, "result/old": "old"}


def test_the_earlier_folder_returns_if_the_new_one_cannot_take_its_place(tmp_path, monkeypatch):
    rename = Path.rename

    def refuse_the_draft(source, target):
        if source == draft:
            raise PermissionError
        return rename(source, target)

    write_files({tmp_path / "result" / "old": b"old"})
    monkeypatch.setattr(Path, "rename", refuse_the_draft)
    with pytest.raises(PermissionError), replacing_folder(tmp_path / "result") as draft:
        (draft / "new").write_text("new")
    assert contents(tmp_path) == {"result": None, "result/old": "old"}
