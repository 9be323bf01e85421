"""An exception for each exit status of the command. Each has the command's own message."""

from .results import Result


class DiscoError(Exception):
    """Any failure of the command."""


class RunError(DiscoError):
    """It ran, but a probe was lost, a bound was broken or the network did not converge."""

    result: Result | None = None
    """The figures, if it got as far as those."""


class InputError(DiscoError):
    """An option, a name or a file is wrong."""


class HostError(DiscoError):
    """This host cannot do it. The message says what to change."""


def of_status(status: int, message: str) -> DiscoError:
    kinds: dict[int, type[DiscoError]] = {1: RunError, 2: InputError, 3: HostError}
    return kinds.get(status, DiscoError)(message)
