"""The planner, and the flags that tune it."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, get_args

from pydantic import WrapValidator, field_validator, model_validator

from od2n_jax.inputs import limits
from od2n_jax.scenario.settings.fields import (
    AS_TEXT_IN_JSON,
    ArrayOrTable,
    Subject,
    flag,
    none_as_text,
    setting,
)
from od2n_jax.scenario.settings.parts import OR_PART, Part

_Planner = Literal["mcts", "paper", "uct", "greedy", "random"]
PLANNERS = get_args(_Planner)
NAMED_PRIORS = "shipped", "greedy", "uniform"

ONLY_FOR = {
    "prior": ("mcts", "paper"),
    **dict.fromkeys(("futures", "rescue", "horizon_value", "over_futures"), ("mcts",)),
}
"""The settings that tune some planners, and that the others refuse."""


def names_a_prior(value: Any, folder: Path) -> bool:
    """Whether it is one of NAMED_PRIORS. Weights that are stored under such a name come first."""
    if not isinstance(value, str) or value not in NAMED_PRIORS:
        return False
    return not ((folder / value).is_file() or (folder / value / "prior.safetensors").is_file())


def _name_or_path(value: Any, as_path: Any) -> Any:
    return value if names_a_prior(value, Path()) else as_path(value)


def _only_in_python(value: Any, _: Any) -> Any:
    raise ValueError("give a function")


if TYPE_CHECKING:
    PlannerChoice = str
    PriorChoice = Path | str
    Function = Part
else:
    PlannerChoice = Annotated[_Planner, OR_PART, AS_TEXT_IN_JSON]
    PriorChoice = Annotated[Path, WrapValidator(_name_or_path), OR_PART, AS_TEXT_IN_JSON]
    Function = Annotated[str, WrapValidator(_only_in_python), OR_PART, AS_TEXT_IN_JSON]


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
    prior: PriorChoice | None = setting(
        default=None,
        description="Weights from `od2n train`, for the planners mcts and paper; or a baseline: "
        "uniform or, for mcts, greedy. Default: shipped.",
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
    rider_weights: ArrayOrTable | None = setting(
        default=None,
        description="What each pair's riders count for in planning: from_stop, to_stop, weight. "
        "A pair that is not listed has 1.",
        varies=True,
    )
    horizon_value: Function | None = setting(
        default=None,
        description="A function that mcts adds to each return: the value of the horizon's state.",
        varies=True,
        python=True,
    )
    over_futures: Function | None = setting(
        default=None,
        description="A function that makes one return of those of all futures, in place of their "
        "mean.",
        varies=True,
        python=True,
    )
    seed: int = setting(
        default=0,
        ge=0,
        lt=2**32,
        description="Seed of every random choice.",
        fit=True,
    )
    planner_seed: int | None = setting(
        default=None,
        ge=0,
        lt=2**32,
        description="Another seed for the planner's own choices, on the same day. Default: --seed.",
    )

    _none_as_text_futures = field_validator("futures", "simulations", mode="before")(none_as_text)

    @field_validator("futures", mode="before")
    @classmethod
    def _none_as_zero(cls, value: Any) -> Any:
        """A study's results show the forecast's mean as 0 futures."""
        return None if value in (0, "0") else value

    @property
    def search_seed(self) -> int:
        """`planner_seed`, with its default resolved."""
        return self.seed if self.planner_seed is None else self.planner_seed

    @property
    def searches(self) -> bool:
        return searches(self.planner)

    @model_validator(mode="after")
    def _suits_the_planner(self) -> Self:
        for name, planners in ONLY_FOR.items():
            if getattr(self, name) and self.planner not in planners:
                whose = f"planner{'s' * (len(planners) > 1)} {' and '.join(planners)}"
                raise ValueError(f"{flag(name)} is for the {whose}, not {self.planner}")
        if self.prior == "greedy" and self.planner == "paper":
            raise ValueError("--prior greedy is for the planner mcts, not paper")
        return self
