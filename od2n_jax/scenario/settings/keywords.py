"""The settings as typed keywords, for editors. scripts/write_flags.py writes the class."""

import datetime
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, Protocol, TypedDict


class DataFrame(Protocol):
    """Of polars or pandas."""

    @property
    def columns(self) -> Any: ...


class Array(Protocol):
    """Of NumPy or JAX."""

    def __array__(self) -> Any: ...


File = str | os.PathLike[str]
Table = File | DataFrame


class Keywords(TypedDict, total=False):
    stops: Table | None
    history: Table | Sequence[Table]
    requests: Table | Sequence[Table]
    date: str | datetime.date | None
    od_matrix: Table | None
    demand_model: File | Array | None
    forecast: Literal["adaptive", "paper"] | Callable[..., Any] | None
    demand_scale: float
    sample: float
    surge: str | Mapping[str, Any] | None
    start: str
    end: str
    fleet: int
    depots: Table | None
    shifts: Table | None
    notice: float | None
    min_riders_per_hour: float | None
    cost_per_km: float
    cost_per_hour: float
    currency: str | None
    max_wait: float | None
    max_ride: float
    seats: int | None
    dwell: int
    transfer_time: int
    max_transfers: int | None
    max_detour: float | None
    detour_allowance: float
    change_penalty: float
    prefer: Literal["time", "distance"]
    promise: float | None
    wheelchair_spaces: int
    wheelchair_time: int
    range_km: float | None
    speed: float | None
    travel_times: Table | None
    links: Table | None
    traffic: Table | None
    streets: File | None
    vehicle_size: Literal["van", "bus"]
    slack: float
    time_unit: Literal["seconds", "minutes", "hours"] | None
    dead_ends: Literal["avoid", "enter"]
    twin_stops: Literal["merge", "keep"]
    car_speed: float | None
    closed_stops: str | int | Sequence[str | int]
    planner: Literal["mcts", "paper", "uct", "greedy", "random"] | Callable[..., Any]
    effort: Literal["low", "default", "high"]
    simulations: int | None
    prior: File | Callable[..., Any] | None
    futures: int | None
    rescue: float
    rider_weights: Table | Array | None
    horizon_value: Callable[..., Any] | None
    over_futures: Callable[..., Any] | None
    seed: int
    planner_seed: int | None
    columns: str | Sequence[str]
    snap_radius: float
    stops_where: str | Sequence[str]
    trips_where: str | Sequence[str]
    shifts_where: str | Sequence[str]
    stops_crs: str | None
    date_order: Literal["dmy", "mdy", "ymd"] | None
    numeric_times: Literal["seconds", "minutes", "hours", "hhmm", "hhmmss", "days"] | None
    timezone: str | None
    encoding: str | None
    bad_rows: Literal["stop", "skip"]
    device: Literal["auto", "cpu", "gpu", "tpu"]
    kernels: Literal["auto", "cpu", "accelerator"]
    walk: float | None
    walk_speed: float
    walk_along: Literal["streets", "lines"]
    fixed_lines: File | Sequence[File]
    fixed_lines_date: str | datetime.date | None
    drop_routes: str | int | Sequence[str | int]
    line_cost_per_km: float | None
    line_cost_per_hour: float | None
    layover: float
    delays: float
    events: Table | None
    no_shows: float
    react: Literal["on", "off"]
    grace: float
