"""The planner, and the flags that tune it."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, get_args

from pydantic import WrapValidator, field_validator, model_validator

from od2n_jax.inputs import limits
from od2n_jax.scenario.settings.fields import AS_TEXT_IN_JSON, Subject, flag, none_as_text, setting

_Planner = Literal["mcts", "paper", "uct", "greedy", "random"]
PLANNERS = get_args(_Planner)
_POLICY = "policy:"


class PolicyName(str):
    """A user's policy as the planner. Results store its name, so a stored one has no function."""

    function: Callable[..., Any] | None = None


def named_policy(function: Callable[..., Any], suffix: str = "") -> PolicyName:
    """The function, under its own name."""
    inner = getattr(function, "func", function)
    own = getattr(inner, "__name__", type(inner).__name__).strip("<>")
    name = PolicyName(f"{_POLICY}{own}{suffix}")
    name.function = function
    return name


def _policy_or_name(value: Any, as_name: Any) -> Any:
    if isinstance(value, str) and value.startswith(_POLICY):
        return value if isinstance(value, PolicyName) else PolicyName(value)
    return named_policy(value) if callable(value) else as_name(value)


if TYPE_CHECKING:
    PlannerChoice = str
else:
    PlannerChoice = Annotated[_Planner, WrapValidator(_policy_or_name), AS_TEXT_IN_JSON]


def can_park(planner: str) -> bool:
    """Whether the planner heeds `min_riders_per_hour`."""
    return planner not in ("paper", "uct", "random")


def searches(planner: str) -> bool:
    """Whether the planner simulates in batches, which an accelerator should speed up."""
    return planner in ("mcts", "paper", "uct")


class SearchSettings(Subject):
    """The search."""

    planner: PlannerChoice = setting(
        default="mcts",
        description="How each next stop is chosen.",
        varies=True,
    )
    effort: Literal["low", "default", "high"] = setting(
        default="default",
        description="Search budget, in simulations.",
        varies=True,
    )
    simulations: int | None = setting(
        default=None,
        ge=1,
        le=limits.MAX_SIMULATIONS,
        description="Any search budget, in place of --effort: simulations a round for mcts, and a "
        "decision for paper and uct.",
        varies=True,
    )
    prior: Path | None = setting(
        default=None,
        description="Weights from `od2n train`, for the planners mcts and paper.",
        varies=True,
    )
    futures: int | None = setting(
        default=None,
        ge=1,
        le=256,
        description="Let mcts plan on this many sampled futures. Default: on the forecast's mean.",
        varies=True,
    )
    rescue: float = setting(
        default=0.0,
        ge=0,
        le=100,
        description="Let mcts count each waiting rider W more, however late the arrival.",
        value="W",
        varies=True,
    )
    seed: int = setting(
        default=0,
        ge=0,
        lt=2**32,
        description="Seed of every random choice.",
        fit=True,
    )

    _none_as_text_futures = field_validator("futures", "simulations", mode="before")(none_as_text)

    @property
    def searches(self) -> bool:
        return searches(self.planner)

    @model_validator(mode="after")
    def _suits_the_planner(self) -> Self:
        if self.prior and self.planner not in ("mcts", "paper"):
            raise ValueError(f"--prior is for the planners mcts and paper, not {self.planner}")
        for name in ("futures", "rescue"):
            if getattr(self, name) and self.planner != "mcts":
                raise ValueError(f"{flag(name)} is for the planner mcts, not {self.planner}")
        return self
