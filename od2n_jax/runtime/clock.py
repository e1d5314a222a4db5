"""The length of a day, and times of day as text."""

DAY_S = 86_400


def clock_text(time_s: int, seconds: bool | None = None) -> str:
    """HH:MM or HH:MM:SS, with hours past 24. Unless told, it shows seconds if there are any."""
    text = f"{time_s // 3600:02}:{time_s // 60 % 60:02}"
    return f"{text}:{time_s % 60:02}" if (time_s % 60 if seconds is None else seconds) else text
