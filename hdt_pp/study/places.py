"""Says where in a study an error arose."""

import contextlib
from collections.abc import Iterator

from hdt_pp.errors import InputError


@contextlib.contextmanager
def placed(place: str) -> Iterator[None]:
    """Say in an error where in the study it arose."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(place):
            raise
        raise InputError(f"{place}{',' if str(error).startswith('[') else ':'} {error}") from error
