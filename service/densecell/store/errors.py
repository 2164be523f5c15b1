"""Why the store turns an operation down."""

from redis.exceptions import ResponseError

from densecell_client.errors import DensecellError, InvalidInputError


class NotFoundError(DensecellError):
    pass


class ConflictError(InvalidInputError):
    """The input is well formed, but does not go with what is stored."""


class PreconditionError(DensecellError):
    pass


class TokenError(DensecellError):
    pass


class BusyError(DensecellError):
    """Too many requests; the same one will be taken later."""


class ScriptError(ResponseError):
    """One of our scripts failed by itself. That is a bug, and no outage, but loops outlast it as they do an outage."""


class UnavailableError(DensecellError):
    """The store or the planners are away; the same request will work when they are back."""
