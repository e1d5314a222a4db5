"""The one error that users are meant to see, and their text made safe to show."""


class InputError(ValueError):
    """Bad input. The message names the file, row or flag, the cause and the fix."""


def printable(text: str) -> str:
    """Files and their names may hold control characters, which a terminal would obey."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)
