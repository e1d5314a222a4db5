"""The window, the fleet and the rules of the service."""

from functools import partial
from typing import Any, Literal, Self

from pydantic import ValidationInfo, field_serializer, field_validator, model_validator

from od2n_jax.inputs import limits
from od2n_jax.network.rules import UNLIMITED, Rules
from od2n_jax.runtime.clock import DAY_S, clock_text
from od2n_jax.scenario.settings.fields import FileOrFrame, Subject, clock_s, none_as_text, setting

_DAY_MIN = 1_440
_LONGEST_CURRENCY = 12
_minutes = partial(setting, le=_DAY_MIN, value="MINUTES", varies=True)
_seconds = partial(setting, default=0, ge=0, le=3600, value="SECONDS", varies=True)
_price = partial(setting, default=0.0, ge=0, le=1e9, varies=True)


class ServiceSettings(Subject):
    """The service and its rules."""

    start: str = setting(
        default="09:00",
        description="When the window opens, HH:MM.",
        value="HH:MM",
    )
    end: str = setting(
        default="13:00",
        description="When the window closes, HH:MM. Before --start, or past 24:00, it falls on "
        "a later day.",
        value="HH:MM",
    )
    fleet: int = setting(
        default=40,
        ge=0,
        description="Number of vehicles. With --fixed-lines, 0 gives those lines by themselves.",
        varies=True,
    )
    depots: FileOrFrame | None = setting(
        default=None,
        description="Where vehicles start: a table of stop_id and, optionally, vehicles. "
        "Default: stops drawn from --seed.",
        varies=True,
    )
    shifts: FileOrFrame | None = setting(
        default=None,
        description="The fleet's shifts, in place of --fleet and --depots: a table of vehicle_id, "
        "start, end, stop_id and, optionally, seats, wheelchair_spaces and range_km.",
        varies=True,
    )
    notice: float | None = _minutes(
        default=None,
        ge=0,
        description="Every leg is published at least this long before it departs. At 0, vehicles "
        "answer requests at once. Default: --max-ride.",
    )
    min_riders_per_hour: float | None = setting(
        default=None,
        ge=0,
        le=10_000,
        description="A vehicle stands still unless driving is expected to serve this many riders "
        "an hour. Default: 0.1 at a notice shorter than --max-ride or with advance bookings, and "
        "otherwise 0.",
        varies=True,
    )
    cost_per_km: float = _price(description="The price of a vehicle's kilometre.")
    cost_per_hour: float = _price(
        description="The price of an hour in which a vehicle is in service, moving or not."
    )
    currency: str | None = setting(
        default=None,
        description="The sign or code that reports show beside prices and costs, such as € or EUR. "
        "Nothing is converted. Default: none.",
    )
    max_wait: float | None = _minutes(
        default=30.0,
        ge=0,
        description="Longest wait from request to first boarding, in minutes, or none.",
    )
    max_ride: float = _minutes(
        default=30.0, ge=1, description="Longest journey from first boarding, in minutes."
    )
    seats: int | None = setting(
        default=None,
        ge=1,
        le=limits.MAX_SEATS,
        description="Riders a vehicle holds. Default: no limit.",
        varies=True,
    )
    dwell: int = _seconds(description="Seconds from an arrival to the next departure.")
    transfer_time: int = _seconds(description="Seconds that a change of vehicle needs.")
    max_transfers: int | None = setting(
        default=None,
        ge=0,
        description="Most changes of vehicle in a journey. Default: no limit.",
        varies=True,
    )
    max_detour: float | None = setting(
        default=None,
        ge=0,
        le=100_000,
        description="A rider's ride may last the direct drive, plus this share of it, plus "
        "--detour-allowance. Default: only --max-ride limits it.",
        value="PERCENT",
        varies=True,
    )
    detour_allowance: float = _minutes(
        default=5.0, ge=0, description="What --max-detour allows every rider besides, in minutes."
    )
    change_penalty: float = _minutes(
        default=0.0,
        ge=0,
        description="Riders take a journey that arrives up to so many minutes later, to save a "
        "change of vehicle.",
    )
    prefer: Literal["time", "distance"] = setting(
        default="time",
        description="What the planner saves once it serves as many as it can: riders' time, or "
        "the distance driven.",
        varies=True,
    )
    promise: float | None = _minutes(
        default=None,
        ge=0,
        description="Answer every request at once: refuse it, or promise a boarding within a "
        "window of at most so many minutes. Default: no promises.",
    )
    wheelchair_spaces: int = setting(
        default=0,
        ge=0,
        le=limits.MAX_SEATS,
        description="Wheelchairs a vehicle holds, beside its seats.",
        varies=True,
    )
    wheelchair_time: int = _seconds(
        default=180,
        description="Seconds that a vehicle stands longer where a rider in a wheelchair boards, "
        "and where they get off.",
    )
    range_km: float | None = setting(
        default=None,
        ge=limits.RANGES_KM[0],
        le=limits.RANGES_KM[1],
        description="The furthest that a vehicle drives in one shift, the way home included. "
        "Default: no limit.",
        varies=True,
    )

    _none_as_text_max_wait = field_validator(
        "max_wait",
        "notice",
        "seats",
        "max_transfers",
        "max_detour",
        "promise",
        "range_km",
        mode="before",
    )(none_as_text)

    @property
    def start_s(self) -> int:
        return clock_s(self.start)

    @property
    def end_s(self) -> int:
        """By the clock on the wall. `Service.end_s` differs if the clocks change in the window."""
        end_s = clock_s(self.end)
        return end_s + DAY_S if end_s < self.start_s else end_s

    @property
    def notice_s(self) -> int:
        """`notice`, with its default resolved."""
        return round(60 * (self.max_ride if self.notice is None else self.notice))

    @property
    def rules(self) -> Rules:
        return Rules(
            max_wait_s=UNLIMITED if self.max_wait is None else round(self.max_wait * 60),
            max_ride_s=round(self.max_ride * 60),
            dwell_s=self.dwell,
            transfer_s=self.transfer_time,
            max_transfers=UNLIMITED if self.max_transfers is None else self.max_transfers,
            seats=UNLIMITED if self.seats is None else self.seats,
            detour_permille=UNLIMITED if self.max_detour is None else round(self.max_detour * 10),
            allowance_s=round(self.detour_allowance * 60),
            change_s=round(self.change_penalty * 60),
        )

    @property
    def range_m(self) -> int:
        return UNLIMITED if self.range_km is None else round(1000 * self.range_km)

    @field_validator("start", "end", mode="before")
    @classmethod
    def _clock_time(cls, value: Any, info: ValidationInfo) -> str:
        seconds = clock_s(str(value))
        if info.field_name == "start" and seconds >= DAY_S:
            raise ValueError("give a time before 24:00; --date chooses the day")
        return clock_text(seconds)

    @field_validator("currency")
    @classmethod
    def _sign_or_code(cls, currency: str | None) -> str | None:
        text = (currency or "").strip()
        if len(text) > _LONGEST_CURRENCY or not text.isprintable() or any(map(str.isdigit, text)):
            raise ValueError(
                f"give a sign or a code, such as € or EUR, of at most {_LONGEST_CURRENCY} "
                "characters and with no digit"
            )
        return text or None

    @field_serializer("fleet")
    def _no_fleet_beside_shifts(self, fleet: int) -> int | None:
        """So that stored settings can be given again."""
        return None if self.shifts else fleet

    @field_validator("fleet")
    @classmethod
    def _fleet_within_limit(cls, fleet: int) -> int:
        if fleet > limits.MAX_VEHICLES:
            raise ValueError(
                f"the limit is {limits.MAX_VEHICLES:,} vehicles. {limits.fleet_needs(fleet)}. "
                "Split the area into several runs"
            )
        return fleet

    @field_validator("max_transfers")
    @classmethod
    def _transfers_within_limit(cls, most: int | None) -> int | None:
        if most is not None and most > limits.MAX_TRANSFERS:
            raise ValueError(
                f"the limit is {limits.MAX_TRANSFERS}. The planner would need about {most + 1:,} "
                "copies of its state. Give fewer or, for no limit, none"
            )
        return most

    @model_validator(mode="after")
    def _window_within_limit(self) -> Self:
        hours = (self.end_s - self.start_s) / 3600
        if hours == 0:
            raise ValueError(
                f"--start and --end are both {self.start}, so the window is empty. For a whole "
                f"day, give --end {self.start_s // 3600 + 24}{self.start[2:]}"
            )
        if hours > limits.MAX_WINDOW_H:
            raise ValueError(
                f"--end {self.end} makes a window of {hours:g} hours, and the limit is "
                f"{limits.MAX_WINDOW_H}. This run would need about "
                f"{hours * self.fleet * limits.LEGS_AN_HOUR:,.0f} decisions. Plan one --date at a "
                "time"
            )
        return self
