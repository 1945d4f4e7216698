"""Bytes from disk, within the size limits, and text from bytes."""

import codecs
import zipfile
from pathlib import Path

from hdt_pp.errors import InputError, suggestion
from hdt_pp.limits import check_bytes

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SIGNATURES = {
    b"PK\x03\x04": "zip",
    b"PAR1": "parquet",
    b"\xd0\xcf\x11\xe0": "xls",
    b"\x1f\x8b": "gzip",
    **{bytes([0x80, protocol]): "pickle" for protocol in range(2, 6)},
}


def file_kind(path: Path, max_bytes: int | None = None) -> str:
    """What the first bytes say: xlsx, zip, parquet, xls, gzip, pickle or text. Checks the size too."""
    try:
        if not path.is_file():
            raise InputError(_not_found(path))
        size = path.stat().st_size
        with path.open("rb") as file:
            head = file.read(4)
        kind = next((kind for mark, kind in _SIGNATURES.items() if head.startswith(mark)), "text")
        if kind == "zip":
            with zipfile.ZipFile(path) as archive:
                size = sum(part.file_size for part in archive.infolist())
                kind = "xlsx" if "xl/workbook.xml" in archive.namelist() else "zip"
    except (OSError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} cannot be read ({error}). Close it elsewhere, or save it again.") from None
    check_bytes(path, size, max_bytes)
    return "pickle" if path.suffix.lower() in (".p", ".pkl", ".pickle") else kind


def _not_found(path: Path) -> str:
    if path.is_dir():
        return f"{path} is a folder. Name a file in it."
    if not path.parent.is_dir():
        return f"There is no file {path}: the folder {path.parent} does not exist."
    return f"There is no file {path}. {suggestion(path.name, sorted(p.name for p in path.parent.iterdir()))}"


def read_text(path: Path, encoding: str | None = None) -> tuple[str, str]:
    """The text of a file with plain line ends, and its encoding.

    A byte-order mark decides; then the zero bytes of UTF-16; then UTF-8 if the bytes are valid in it;
    then Windows-1252, which can only get letters wrong, never digits.
    """
    data = path.read_bytes()
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    if marked is None and data[:2000].count(0) > len(data[:2000]) / 4:
        marked = "utf-16-le" if data[1:2000:2].count(0) > data[:2000:2].count(0) else "utf-16-be"
    known = encoding or marked
    for name in [known] if known else ["utf-8", "cp1252", "latin-1"]:
        try:
            text = data.decode(name).lstrip("\ufeff").rstrip("\x1a\x00")
        except UnicodeError:
            continue
        if "\x00" in text:
            break
        return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), name
    raise InputError(f"{path} is not {known or 'plain'} text. Save it as UTF-8, or set its encoding.")
