"""The one error that users are meant to see, and their text made safe to show."""


class InputError(ValueError):
    """Bad input. The message names the file, row or flag, the cause and the fix."""


def printable(text: str) -> str:
    """Files and their names may hold control characters, which a terminal would obey."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def is_out_of_memory(error: BaseException) -> bool:
    """Whether XLA raised it, in compiling or in running, because a device is too small."""
    return isinstance(error, RuntimeError | ValueError) and "RESOURCE_EXHAUSTED" in str(error)
