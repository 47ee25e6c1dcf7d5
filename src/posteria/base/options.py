"""Settings as dataclasses. Each field is also a command-line option, with its help and range."""

import dataclasses
import math
from collections.abc import Collection
from typing import Any, TypeVar

from posteria.errors import PosteriaError

T = TypeVar("T")


def option(
    default: T,
    help: str,
    *,
    choices: Collection[T] | None = None,
    low: float = -math.inf,
    high: float = math.inf,
) -> T:
    """Declare a field. `low` and `high` are inclusive bounds for a number."""
    metadata = {"help": help, "choices": choices, "low": low, "high": high}
    return dataclasses.field(default=default, metadata=metadata)


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


@dataclasses.dataclass(frozen=True)
class Options:
    """The base of all settings, which refuses a value outside its declared range or choices."""

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value, rules = getattr(self, field.name), field.metadata
            if rules["choices"] and value not in rules["choices"]:
                allowed = "one of " + ", ".join(map(str, rules["choices"]))
            elif isinstance(value, int | float) and not rules["low"] <= value <= rules["high"]:
                allowed = f"a number from {rules['low']:g} to {rules['high']:g}"
            else:
                continue
            raise PosteriaError(f"{flag(field.name)}={value} is not allowed. Give {allowed}.")

    def as_dict(self) -> dict[str, Any]:
        return dataclasses.asdict(self)
