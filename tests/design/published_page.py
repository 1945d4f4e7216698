"""The tables of docs/published-figures.md. `python -m tests.design.published_page` refreshes their numbers.

A row's last cell, the remark, is written in the page and kept.
"""

import re
from pathlib import Path

from tests.design.reference import DEVICES, ENTRIES, REQUIRED, register

PAGE = Path(__file__).parents[2] / "docs" / "published-figures.md"
_ROW = re.compile(r"^\| (.+?) (?<!\\)\|.*(?<!\\)\| ?(.*?) \|$")


def _number(value):
    if value is None:
        return "–"
    digits = 7 if 0.999 < abs(value) < 1.002 and value != 1 else 4  # a pole radius must not round to 1
    return f"{float(f'{value:.{digits}g}'):.{digits + 2}g}"


def _row(device, quantity, remark):
    entry, figures = ENTRIES[device, quantity], register(device)
    ours = figures.ours(quantity) if quantity in figures.functions else None
    place, unit = entry["source"].split(" ", 2)[2], "" if entry["unit"] == "1" else entry["unit"]
    name = quantity.replace("|", r"\|").replace("*", "·")
    return f"| {name} | {place} | {_number(entry['published'])} | {_number(ours)} | {unit} | {remark} |"


def remarks(page, device):
    """The remarks of one device's table, by quantity."""
    table = page.partition(f"<!-- {device} -->")[2].partition("<!-- end -->")[0]
    rows = filter(None, map(_ROW.match, table.splitlines()))
    return {row[1].replace(r"\|", "|").replace("·", "*"): row[2].strip() for row in rows}


def _figures_table(page, device):
    known = remarks(page, device)
    rows = [_row(device, name, known.get(name, "")) for owner, name in ENTRIES if owner == device]
    return ["| Figure | Place | Published | Ours | Unit | Remark |", "|---|---|--:|--:|---|---|", *rows]


def _counts_table():
    lines = [
        "| Device | Figures | Reproducible | Of those computed | Others computed |",
        "|---|--:|--:|--:|--:|",
    ]
    for device in DEVICES:
        names = {name for owner, name in ENTRIES if owner == device}
        required = {name for name in names if ENTRIES[device, name]["status"] in REQUIRED}
        computed = register(device).functions.keys()
        counts = len(names), len(required), len(required & computed), len(computed - required)
        lines.append(f"| {device} | {' | '.join(map(str, counts))} |")
    return lines


def refreshed(page):
    """The page with every table computed afresh."""
    tables = {"counts": _counts_table()} | {device: _figures_table(page, device) for device in DEVICES}
    for name, lines in tables.items():
        before, start, rest = page.partition(f"<!-- {name} -->\n")
        page = before + start + "\n".join(["", *lines, "", ""]) + rest[rest.index("<!-- end -->") :]
    return page


if __name__ == "__main__":
    PAGE.write_text(refreshed(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
