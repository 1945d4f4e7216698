"""CGMES models, through pandapower's converter."""

import importlib.util
import shutil
import tempfile
import zipfile
from pathlib import Path

from pandapower import pandapowerNet

from hdt_pp.errors import InputError
from hdt_pp.limits import check_bytes, check_files

_HEAD_BYTES = 20_000  # hold the namespaces and the model's header
_SUFFIXES = (".xml", ".zip")
_NEEDED = {"EQ": (b"EquipmentCore", b"CoreEquipment"), "SSH": (b"SteadyStateHypothesis",)}


def read_cgmes(path: Path, f_hz: float) -> pandapowerNet:
    """The model in a zip archive or a folder, which may hold further archives such as the boundary set."""
    if importlib.util.find_spec("lxml") is None:
        raise InputError("A CGMES model needs the cgmes extra. Install it: pip install lxml")
    from pandapower.converter.cim.cim2pp.from_cim import from_cim  # slow to import

    with tempfile.TemporaryDirectory() as folder:
        files = _xml_files(path, Path(folder))
        heads = b"".join(map(_head, files))
        for profile, marks in _NEEDED.items():
            if not any(mark in heads for mark in marks):
                raise InputError(
                    f"{path} holds no {profile} profile of a CGMES model. Put EQ, SSH, TP and the boundary "
                    "set into one zip archive or folder, and name that."
                )
        version = "3.0" if b"CIM100" in heads else "2.4.15"
        net = from_cim([str(file) for file in files], cgmes_version=version, ignore_errors=False)
    net.pop("report_container", None)  # the converter's log, which a saved net could not be opened with
    if f_hz != net.f_hz:  # CGMES states susceptances
        net.line[net.line.columns.intersection(["c_nf_per_km", "c0_nf_per_km"])] *= net.f_hz / f_hz
        net.f_hz = f_hz
    return net


def _head(file: Path) -> bytes:
    with file.open("rb") as stream:
        return stream.read(_HEAD_BYTES)


def _xml_files(path: Path, folder: Path) -> list[Path]:
    """Unpack archives into `folder`, under names of our own, while all of them together keep the limits."""
    files = sorted(p for p in path.iterdir() if p.suffix.lower() in _SUFFIXES) if path.is_dir() else [path]
    size, found = sum(file.stat().st_size for file in files), []
    check_bytes(path, size)
    for file in files:  # grows as archives are unpacked
        if file.suffix.lower() == ".xml":
            found.append(file)
            continue
        with zipfile.ZipFile(file) as archive:
            for part in archive.infolist():
                name = Path(part.filename)
                if name.suffix.lower() not in _SUFFIXES or name.name.startswith("._"):  # macOS's metadata
                    continue
                size += part.file_size
                check_bytes(path, size)
                check_files(path, len(files) + 1)
                files.append(folder / f"{len(files)}{name.suffix.lower()}")
                with archive.open(part) as source, files[-1].open("wb") as target:
                    shutil.copyfileobj(source, target)
    return found
