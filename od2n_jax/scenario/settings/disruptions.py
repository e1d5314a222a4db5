"""What goes wrong on the day."""

from typing import Any, Literal

from pydantic import field_validator

from od2n_jax.scenario.settings.fields import FileOrFrame, Subject, setting


class DisruptionSettings(Subject):
    """Delays, breakdowns and no-shows."""

    delays: float = setting(
        default=0.0,
        ge=0,
        le=100,
        description="Each drive takes a random time, with this standard deviation as a percentage "
        "of its usual time.",
        value="PERCENT",
        varies=True,
    )
    events: FileOrFrame | None = setting(
        default=None,
        description="What befalls the vehicles: a table of time, vehicle_id, event and minutes. An "
        "event is late, breakdown or back.",
        varies=True,
    )
    no_shows: float = setting(
        default=0.0,
        ge=0,
        le=1,
        description="The share of riders who do not turn up, from 0 to 1.",
        value="SHARE",
        varies=True,
    )
    react: Literal["on", "off"] = setting(
        default="on",
        description="Whether the service reacts to what goes wrong, or plans as if nothing had.",
        varies=True,
    )
    grace: float = setting(
        default=5.0,
        ge=0,
        le=1_440,
        description="On a day that goes wrong, a rider is served who misses no limit by more.",
        value="MINUTES",
        varies=True,
    )

    @property
    def disrupted(self) -> bool:
        """Whether anything may go wrong."""
        return bool(self.delays or self.events or self.no_shows)

    @field_validator("react", mode="before")
    @classmethod
    def _on_or_off(cls, value: Any) -> Any:
        return ("off", "on")[value] if isinstance(value, bool) else value
