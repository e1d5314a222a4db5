"""Costs, and the prices that they rest on, in the user's currency."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

from od2n_jax.outputs.costs import line_prices


class Prices(NamedTuple):
    """The fleet's. A price of 0 is one that was not given."""

    per_km: float = 0
    per_hour: float = 0
    currency: str = ""
    lines: tuple[float, float] = (0, 0)  # the same two of any fixed lines

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> Self:
        """From a summary's settings. Older ones lack these."""
        per_km, per_hour = (settings.get(f"cost_per_{unit}") or 0 for unit in ("km", "hour"))
        priced = settings.get("fixed_lines") and "layover" in settings
        lines = line_prices(settings) if priced else (0, 0)
        return cls(per_km, per_hour, str(settings.get("currency") or ""), lines)

    @property
    def of_lines(self) -> "Prices":
        return Prices(*self.lines, self.currency)

    @property
    def all_terms(self) -> str:
        """The fleet's, and the fixed lines' where they differ."""
        lines = self.of_lines.terms
        own = f"{lines} on the fixed lines" if lines and lines != self.terms else ""
        return "; ".join(filter(None, [self.terms, own]))

    @property
    def given(self) -> bool:
        return bool(self.per_km or self.per_hour)

    @property
    def terms(self) -> str:
        """Such as "€0.60 a kilometre and €40.00 a vehicle hour"."""
        units = (self.per_km, "a kilometre"), (self.per_hour, "a vehicle hour")
        return " and ".join(f"{self.price(value)} {unit}" for value, unit in units if value)

    def cost(self, value: float) -> str:
        """With no more digits than a reader would quote."""
        return with_currency(f"{value:,.0f}" if value >= 1000 else f"{value:,.2f}", self.currency)

    def price(self, value: float) -> str:
        """With every digit that was given, so that a reader can work out the cost again."""
        whole, _, decimals = f"{value:,.6f}".rstrip("0").partition(".")
        return with_currency(f"{whole}.{decimals:0<2}", self.currency)


def with_currency(number: str, currency: str) -> str:
    """A sign such as € or R$ goes before the number, and a word such as EUR or zł after it."""
    if currency.rstrip(".")[-1:].isalpha():
        return f"{number} {currency}"
    return currency + number
