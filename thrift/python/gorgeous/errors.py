"""An exception for each of the API's error codes."""

from typing import ClassVar


class GorgeousError(Exception):
    """The base of all errors. `retryable` says whether the same request may succeed later."""

    code: ClassVar[str] = "unknown"

    def __init__(self, message: str, retryable: bool = False) -> None:
        super().__init__(message)
        self.retryable = retryable


class InternalError(GorgeousError):
    """A fault in Gorgeous itself."""

    code = "internal"


class InvalidArgumentError(GorgeousError, ValueError):
    """The request is wrong, and will be wrong again."""

    code = "invalid_argument"


class NotFoundError(GorgeousError, LookupError):
    """No such collection, shard or job."""

    code = "not_found"


class AlreadyExistsError(GorgeousError):
    code = "already_exists"


class LimitExceededError(GorgeousError, ValueError):
    """A size is past the limit that the message states."""

    code = "limit_exceeded"


class FailedPreconditionError(GorgeousError):
    """The request does not fit the present state, such as a second job on a collection."""

    code = "failed_precondition"


class UnavailableError(GorgeousError):
    """A server cannot be reached, or is stopping."""

    code = "unavailable"


class StandbyError(GorgeousError):
    """This coordinator is not the active one, and has done nothing. Give `connect` all of them."""

    code = "standby"


class DeadlineExceededError(GorgeousError):
    code = "deadline_exceeded"


class OverloadedError(GorgeousError):
    """A queue is full, and the request was not carried out."""

    code = "overloaded"


class CancelledError(GorgeousError):
    code = "cancelled"


class CorruptionError(GorgeousError):
    """Stored data is damaged, in the place that the message names."""

    code = "corruption"


class DiskFullError(GorgeousError):
    code = "disk_full"


class StorageError(GorgeousError):
    """A server could not read or write a file."""

    code = "io_error"


class UnauthenticatedError(GorgeousError):
    """The server needs a key and got none, or the key is wrong."""

    code = "unauthenticated"


class PermissionDeniedError(GorgeousError):
    """The key is read-only."""

    code = "permission_denied"


_BY_CODE = {kind.code: kind for kind in GorgeousError.__subclasses__()}


def error_for(code: str | None, message: str, retryable: bool = False) -> GorgeousError:
    """Makes the exception for a code. An unknown one gives the base class."""
    return _BY_CODE.get(code or "", GorgeousError)(message, retryable)
