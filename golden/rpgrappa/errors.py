"""What the user is told: one-line errors and notes."""

import warnings


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the remedy."""


class ToolError(RuntimeError):
    """A simulator, tool or board failed, or disagreed with the model."""


class Notice(UserWarning):
    """Something was assumed, adjusted or ignored; the result is still valid."""


def notify(message: str) -> None:
    warnings.warn(message, Notice, stacklevel=2)
