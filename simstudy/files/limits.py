"""The largest tables that are read. Within these, reading takes less than 4 GB."""

from simstudy.errors import InputError
from simstudy.files.text import MEGABYTE

FILE_BYTES = 512 * MEGABYTE
ROW_BYTES = 16 * MEGABYTE
MOST_LINES = 10_000_000
MOST_COLUMNS = 16_384
MOST_CELLS = 100_000_000
UNPACKED_BYTES = 256 * MEGABYTE
MOST_VALUES = 150_000_000  # in the cube of a result file, where every combination of labels has a place


def check(count: int, most: int, what: str) -> None:
    if count > most:
        raise InputError(f"the table has more {what} than the limit of {most:,}; split it, or leave some out")
