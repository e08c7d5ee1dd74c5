"""The errors that are shown without a traceback."""


class PvbedError(Exception):
    """Something the user can mend. The message names the cause and the remedy."""


class FieldError(PvbedError):
    """One entry of a form or command is wrong, so the message can be shown beside it."""

    def __init__(self, field: str, message: str) -> None:
        super().__init__(message)
        self.field = field
