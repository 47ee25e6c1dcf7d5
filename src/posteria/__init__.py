"""Speech recognition on frame-level posterior probabilities."""

from posteria.base import interruption

interruption.guard_imports()

TYPE_CHECKING = False  # importing typing for it would slow every tool
if TYPE_CHECKING:
    from posteria.api import (
        Alignment,
        Evaluation,
        Event,
        Hit,
        Model,
        Phone,
        PosteriaError,
        Segmentation,
        TrainedSystem,
        Transcript,
        Word,
        enroll,
        evaluate,
        load,
        load_system,
        make_index,
        search_index,
        segment,
        train,
    )

__all__ = [
    "Alignment",
    "Evaluation",
    "Event",
    "Hit",
    "Model",
    "Phone",
    "PosteriaError",
    "Segmentation",
    "TrainedSystem",
    "Transcript",
    "Word",
    "enroll",
    "evaluate",
    "load",
    "load_system",
    "make_index",
    "search_index",
    "segment",
    "train",
]


def __getattr__(name: str) -> object:
    """Import the API on first use, since most tools need little of it."""
    if name not in __all__:
        raise AttributeError(f"module 'posteria' has no attribute '{name}'")
    from posteria import api

    return getattr(api, name)
