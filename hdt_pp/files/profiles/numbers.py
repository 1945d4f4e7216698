"""Numbers from cells, with the decimal mark that the file itself proves."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hdt_pp.files.profiles.cells import SAMPLE_ROWS, Cells, letters_in
from hdt_pp.files.profiles.layout import Layout, matches
from hdt_pp.files.profiles.options import ReadOptions
from hdt_pp.files.profiles.spelling import NO_VALUE, NUMBER, UNIT_SUFFIX
from hdt_pp.files.profiles.units import unit_named

_OTHER_MARK = {".": ",", ",": "."}
_MARK_NAMES = {".": "point", ",": "comma"}


class _Column:
    """One column of cells and the decimal marks that each of them allows."""

    def __init__(
        self, cells: Cells, layout: Layout, column: int, text: pa.Array, options: ReadOptions
    ) -> None:
        self.cells, self.rows, self.column, self.name = cells, layout.rows, column, layout.names[column]
        self.text = text
        no_value = pa.array(NO_VALUE | {word.strip().lower() for word in options.missing}, self.text.type)
        self.empty = pc.is_in(self.text, no_value).to_numpy(zero_copy_only=False)
        self.unit = self._strip_unit()
        self.typed = cells.typed_in(column, layout.rows) & ~self.empty
        self.allows = {mark: matches(self.text, f"^{NUMBER[mark]}$") & ~self.empty for mark in NUMBER}
        is_number = self.allows["."] | self.allows[","]
        wrong = ~(self.empty | is_number)
        if wrong.any() and is_number.any() and not is_number[wrong.argmax() :].any():
            last_line = cells.lines[self.rows[np.flatnonzero(is_number)[-1]]]
            self.refuse(
                wrong,
                f"is not a number, and none follows. If the values end above it, set last_line={last_line}. "
                "Else correct it, or list it in the option missing and set gaps.",
            )
        self.refuse(
            wrong,
            "is not a number. Correct it, or list it in the option missing and set gaps; "
            "the option columns leaves out a whole column.",
        )
        self.proves = {m: self.allows[m] & ~self.allows[_OTHER_MARK[m]] & ~self.typed for m in NUMBER}

    def refuse(self, wrong: np.ndarray, complaint: str) -> None:
        if wrong.any():
            raise self.cells.error(self.rows[wrong.argmax()], self.column, self.name, complaint)

    def _strip_unit(self) -> str | None:
        """Take off a unit that follows every number."""
        first = pc.extract_regex(self.text.slice(self.empty.argmin(), 1), rf"\d{UNIT_SUFFIX}$")[0].as_py()
        if first is None:
            return None
        suffix = f" ?{first['unit']}$"
        self.refuse(
            ~self.empty & ~matches(self.text, rf"\d{suffix}"), "has another unit than the rows above."
        )
        self.text = pc.replace_substring_regex(self.text, suffix, "")
        return unit_named(first["unit"])

    def own_mark(self) -> str | None:
        """The mark that most of the column's telling cells have."""
        counts = {mark: proof.sum() for mark, proof in self.proves.items()}
        return max(counts, key=counts.__getitem__) if any(counts.values()) else None

    def unproven_mark(self) -> str:
        """The mark of a column in which nothing tells: an error, if it matters."""
        marked = matches(self.text, "[.,]") & ~self.typed & ~self.empty
        if self.cells.separator == "," and not matches(self.text, ",").any():
            # Commas between cells go with decimal points. But no program writes both 1.200 and 980 that way.
            padded = matches(self.text, r"\.\d\d0$").any()
            marked &= padded and (~marked & ~self.empty & ~matches(self.text, "^0$")).any()
        if marked.any():
            mark = "," if "," in self.text[marked.argmax()].as_py() else "."
            self.refuse(
                marked,
                f"is ambiguous: the {_MARK_NAMES[mark]} may mark decimals or thousands. "
                f'Set decimal="{mark}" or thousands="{mark}".',
            )
        return "."

    def values(self, mark: str) -> np.ndarray:
        self.refuse(
            ~(self.empty | self.typed | self.allows[mark]),
            f"is not a number with a decimal {_MARK_NAMES[mark]}, as the others are read. "
            "Correct it, or set decimal.",
        )
        text = pc.replace_substring(pc.replace_substring(self.text, _OTHER_MARK[mark], ""), mark, ".")
        text = pc.if_else(self.empty, "nan", pc.if_else(self.typed, self.text, text))
        if matches(text, r"[ '(+]|-$").any():
            text = pc.replace_substring_regex(text, r"[ ']|^\+", "")
            text = pc.replace_substring_regex(text, r"^\((.*)\)$|^(.*)-$", r"-\1\2")
        numbers = text.cast(pa.float64()).to_numpy()
        self.refuse(np.isinf(numbers), "is too large for a number. Correct it.")
        return numbers


def _plain_numbers(
    text: pa.Array, typed: np.ndarray, given: str | None
) -> tuple[np.ndarray, str | None] | None:
    """A short cut for the usual column, without gaps or groups of thousands: its values and proven mark."""
    marks = letters_in(text)
    if typed.all() or not marks:
        mark = None
    elif len(marks) == 1 and min(marks) in NUMBER and not typed.any():
        mark = min(marks)
        if given != mark and (given or matches(text[:SAMPLE_ROWS], f"^{NUMBER[_OTHER_MARK[mark]]}$").all()):
            return None
    else:
        return None
    try:
        values = (pc.replace_substring(text, ",", ".") if mark == "," else text).cast(pa.float64()).to_numpy()
    except pa.ArrowInvalid:
        return None
    return (values, mark) if np.isfinite(values).all() else None


def read_numbers(
    cells: Cells, layout: Layout, options: ReadOptions
) -> tuple[np.ndarray, list[str | None], str]:
    """Values by row and column (NaN where there is none), the units in the cells, and the marks in words."""
    given = options.decimal or _OTHER_MARK.get(options.thousands or "")
    values = np.empty((len(layout.rows), len(layout.value_columns)), order="F")
    units: list[str | None] = []
    marks: set[str] = set()
    unproven = []
    for place, position in enumerate(layout.value_columns):
        text = cells.column(position, layout.rows)
        units.append("pu" if position in cells.shown_as_percent else None)
        if not options.missing and (
            plain := _plain_numbers(text, cells.typed_in(position, layout.rows), given)
        ):
            values[:, place], mark = plain
            marks.update(mark or "")
            continue
        column = _Column(cells, layout, position, text, options)
        units[-1] = units[-1] or column.unit
        if mark := given or column.own_mark():
            marks.add(mark)
            values[:, place] = column.values(mark)
        else:
            unproven.append((place, column))
    for place, column in unproven:
        values[:, place] = column.values(min(marks) if len(marks) == 1 else column.unproven_mark())
    # A mark such as -9999 is missing however it is spelt.
    numeric = [word for word in options.missing if word.lstrip("-").replace(".", "", 1).isdecimal()]
    values[np.isin(values, [float(word) for word in numeric])] = np.nan
    return values, units, " and ".join(f"decimal {_MARK_NAMES[mark]}" for mark in sorted(marks))
