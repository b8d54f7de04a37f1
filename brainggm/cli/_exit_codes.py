"""The exit codes of the command line."""

from enum import IntEnum

REPORT_IT = "Please report it, with the output of --debug."


class Exit(IntEnum):
    """How a command ended."""

    OK = 0
    SOME_FAILED = 1
    BAD_INPUT = 2
    SYSTEM_ERROR = 3
    UNEXPECTED_ERROR = 4
    INTERRUPTED = 130
    TERMINATED = 143
