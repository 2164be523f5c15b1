"""The one exception tree."""


class DensecellError(Exception):
    """Base of everything that densecell raises on purpose."""


class InvalidInputError(DensecellError, ValueError):
    """A document, file or option is unusable. `field` is the path of the offending value, if there is one."""

    def __init__(self, reason: str, field: str | None = None) -> None:
        super().__init__(reason, field)
        self.reason = reason
        self.field = field

    def __str__(self) -> str:
        return f"{self.field}: {self.reason}" if self.field else self.reason


class UnreachableError(DensecellError):
    """The controller gave no usable answer: no connection, a timeout, or a reply that is not the API's."""


class RefusedError(DensecellError):
    """The controller answered with an error status."""

    def __init__(self, status: int, detail: str, field: str | None = None, retry_after_s: float | None = None) -> None:
        super().__init__(status, detail, field, retry_after_s)
        self.status = status
        self.detail = detail
        self.field = field
        self.retry_after_s = retry_after_s

    def __str__(self) -> str:
        return f"{self.detail} (HTTP {self.status})"
