"""Defines the errors that are shown without a traceback."""


class PvbedError(Exception):
    """Reports something that the user can fix. The message names the cause and the remedy."""


class FieldError(PvbedError):
    """Reports a wrong field of a form or command, so the message can be shown beside it."""

    def __init__(self, field: str, message: str) -> None:
        super().__init__(message)
        self.field = field
