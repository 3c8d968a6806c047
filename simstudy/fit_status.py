"""How a replication's fit ended."""

from enum import IntEnum


class Status(IntEnum):
    """The codes of a cube's `status` variable."""

    PENDING = 0
    OK = 1
    BOUNDARY = 2
    NOT_CONVERGED = 3
    FAILED = 4
