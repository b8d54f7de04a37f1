"""The errors and warnings that brainggm raises."""

from typing import Any

__all__ = [
    "BrainGGMError",
    "BrainGGMWarning",
    "CalibrationWarning",
    "DataWarning",
    "DownloadError",
    "InputError",
    "LimitError",
    "MissingFileError",
    "OutputWarning",
    "SingularCovarianceError",
]


class BrainGGMError(Exception):
    """Base of every error that brainggm raises on purpose.

    Attributes
    ----------
    code : str
        The kind of fault, where a program may want to tell it from others; else empty.
    values : dict
        The figures behind the message, where there is a code.
    """

    def __init__(self, *args: Any, code: str = "", **values: Any) -> None:
        super().__init__(*args)
        self.code, self.values = code, values

    def __reduce__(self) -> tuple[Any, ...]:
        # Without one, Dask's tblib builds errors by __new__, which a MissingFileError refuses.
        return type(self), self.args, vars(self)


class InputError(BrainGGMError, ValueError):
    """Data, a file or an option cannot be used as given."""


class MissingFileError(InputError, FileNotFoundError):
    """An input file or folder does not exist."""


class SingularCovarianceError(InputError):
    """A covariance matrix that has to be inverted is singular, or too close to it."""


class LimitError(InputError):
    """An input exceeds a stated size limit, or the job would not fit in memory."""


class DownloadError(BrainGGMError, OSError):
    """A dataset is not cached and could not be downloaded intact."""


class BrainGGMWarning(UserWarning):
    """Base of every warning that brainggm issues.

    Attributes
    ----------
    code : str
        The kind of warning. Its wording may change between releases.
    values : dict
        Figures behind the message.
    """

    def __init__(self, *args: Any, code: str = "", **values: Any) -> None:
        super().__init__(*args)
        self.code, self.values = code, values


class DataWarning(BrainGGMWarning):
    """Part of the data was left out, or looks unfit for what was asked."""


class CalibrationWarning(BrainGGMWarning):
    """A p-value may not mean what it seems to: its level or resolution is in doubt."""


class OutputWarning(BrainGGMWarning):
    """Files in an output folder were set aside, or kept in place of new ones."""
