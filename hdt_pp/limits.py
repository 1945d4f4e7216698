"""How large an input may be. Each limit lies well above real use, and is checked before the work starts."""

from hdt_pp.errors import InputError

MAX_FILE_BYTES = 1_000_000_000  # of a profile or network file, unpacked
MAX_STUDY_BYTES = 10_000_000
MAX_STEPS = 6_000_000  # eleven years of minutes
MIN_STEP_MINUTES = 1e-6  # 60 microseconds
MAX_COLUMNS = 500_000
MAX_CELLS = 200_000_000  # of one profile file, or of all the profiles of a study
MAX_RECORDED = 2_000_000_000  # values that one time series keeps: 16 GB
MAX_BUSES = 200_000
MAX_CONDUCTORS = 24  # or windings, of one element of an OpenDSS circuit
MAX_FILES = 100_000  # that make up one network
MAX_SCENARIOS = 100_000  # with every point of a sweep and every Monte Carlo draw


def _check(place: object, count: float, limit: float, what: str, remedy: str) -> None:
    if count > limit:
        raise InputError(f"{place} has {count:,.0f} {what}, beyond the limit of {limit:,.0f}. {remedy}")


def check_bytes(place: object, size: int, limit: int | None = None) -> None:
    """Refuse a file that is too large. `limit` replaces the usual one."""
    _check(place, size, limit or MAX_FILE_BYTES, "bytes", "Split the file.")


def check_steps(place: object, steps: int) -> None:
    """Refuse a profile or a run with too many steps."""
    _check(place, steps, MAX_STEPS, "steps or more", "Split it, or use longer steps.")


def check_table(place: object, steps: int, cells: int) -> None:
    """Refuse a table of profiles with too many steps or cells."""
    check_steps(place, steps)
    _check(place, cells, MAX_CELLS, "cells or more", "Split it, or let elements share a few shapes.")


def check_columns(place: object, columns: int) -> None:
    """Refuse a row of a file with too many cells."""
    _check(place, columns, MAX_COLUMNS, "columns", "Split the file, and check its line ends.")


def check_recorded(place: object, values: int) -> None:
    """Refuse to keep more results than a large workstation's memory holds."""
    _check(place, values, MAX_RECORDED, "values to keep", "Record fewer columns, or only the summary.")


def check_buses(place: object, buses: int) -> None:
    """Refuse a network with too many buses."""
    _check(place, buses, MAX_BUSES, "buses", "Split the network.")


def check_scenarios(place: object, scenarios: int) -> None:
    """Refuse too many scenarios. Call it with their number, before any of them is built."""
    _check(place, scenarios, MAX_SCENARIOS, "scenarios", "Sweep fewer values, or take fewer draws.")


def check_conductors(place: object, conductors: float) -> None:
    """Refuse an element whose matrices would be too large."""
    _check(place, conductors, MAX_CONDUCTORS, "as its value", "Correct it.")


def check_files(place: object, files: int) -> None:
    """Refuse a network that is spread over too many files."""
    _check(place, files, MAX_FILES, "files or more", "Join them, and see that none includes itself.")
