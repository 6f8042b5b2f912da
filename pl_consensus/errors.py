"""The exception for mistakes that a user can put right."""


class InputError(ValueError):
    """A file, option or array cannot be used. The message names the place and the cause."""
