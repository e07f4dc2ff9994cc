"""What mcsec raises and warns with."""


class InputError(ValueError):
    """Something the user gave can't be used. The message names it and says what to do."""


class McsecWarning(UserWarning):
    """A result stands, but needs a second look."""
