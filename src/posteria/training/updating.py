"""Whether a short further training of a model can stand for a new one."""

from pathlib import Path

from posteria.data.datadir import DataDir
from posteria.data.membership import SETS, Membership, members_of
from posteria.features.pretrained.compact import CompactEncoder
from posteria.system.links import Links

_MOST_NEW = 0.4  # of the utterances of train


def _weights(encoder: Path | None) -> tuple[str, list[int]] | None:
    origin = encoder and CompactEncoder(encoder).origin
    return (origin.revision, origin.layers) if origin else None


def obstacle(model: Path, data: Path, encoder: Path | None = None) -> str:
    """Return why the model cannot be brought up to date with the sets in that folder, or ""."""
    before = Membership.load(model)
    if not (before and before.is_whole):
        return "the earlier model has no record of its speech"
    if encoder and _weights(encoder) != _weights(Links.load(model).encoder):
        return "the encoder is not that of the earlier model"
    present = Membership({n: [*members_of(DataDir.load(data / n)).values()] for n in SETS})
    # What a network has learnt from must not be scored, nor outlive its removal from the corpus.
    if any(present.set_of(x) != name for name in SETS[:2] for x in before.sets[name]) or any(
        before.set_of(x) not in (None, name) for name in SETS[1:] for x in present.sets[name]
    ):
        return "speech that the earlier model learnt from is gone, or is in another set"
    new = sum(before.set_of(x) != "train" for x in present.sets["train"])
    if not new:
        return "train has no new speech"
    if new > _MOST_NEW * len(present.sets["train"]):
        return f"over {_MOST_NEW:.0%} of train is new"
    return ""
