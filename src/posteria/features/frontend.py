"""A model's record of its input: which stored features, and what it does to them first."""

import dataclasses
import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from posteria import tables
from posteria.audio import pauses
from posteria.base import storage
from posteria.base.arrays import Floats
from posteria.base.numerics import splice
from posteria.base.options import Options, flag, option
from posteria.base.reading import finite_number
from posteria.data.datadir import FEATURE_DESCRIPTION, TRANSFORM_DESCRIPTION, TRANSFORMS, DataDir
from posteria.errors import PosteriaError, located
from posteria.features import transforms
from posteria.features.linear import transformed
from posteria.features.options import described_options
from posteria.features.pretrained import compact
from posteria.hmm import FRAME_SHIFT

T = TypeVar("T")
log = logging.getLogger(__name__)

# These do not change what a feature means.
_FREE_TO_DIFFER = {"dither", "relative_dither", "allow_downsample", "allow_upsample", "folder"}


@dataclass(frozen=True)
class FrontEndOptions(Options):
    cmvn: str = option("speaker", "whose mean to remove", choices=("speaker", "utterance", "none"))
    norm_vars: bool = option(True, "also scale to unit variance")
    delta_order: int = option(2, "highest order of appended deltas", low=0, high=5)
    cepstra: int = option(0, "reduce filter banks to this many cepstra; 0 leaves them", low=0)


@dataclass(frozen=True)
class Speech:
    """All that a system needs of one utterance, from a data dir or from a recording."""

    features: Floats  # as feats.scp holds them
    speaker_stats: Floats | None = None  # its speaker's, as cmvn.scp holds them
    transform: Floats | None = None  # its speaker's, as fmllr.scp holds it


def description_of(data: DataDir) -> dict[str, Any] | None:
    path = data.path / FEATURE_DESCRIPTION
    return storage.load_json(path, "features") if path.exists() else None


def _described_shift(description: Mapping[str, Any] | None) -> float | None:
    if description is None:
        return None
    if description["kind"] == compact.KIND:
        return compact.FRAME_SHIFT
    if "frame_shift" not in description:  # another encoder's frames are put on the usual grid
        return FRAME_SHIFT
    options = described_options(description)
    return options.window_shift / options.sample_frequency


def frame_shift_of(data: DataDir) -> float | None:
    """Return the seconds between frames, if a data dir's feats.json or frame_shift tells."""
    return _described_shift(description_of(data)) or finite_number(
        "".join(data.unkeyed.get("frame_shift", []))
    )


def _stored(data: DataDir) -> tables.Script[Floats]:
    return tables.Script(data.path / "feats.scp", data.require("feats.scp"), tables.MATRIX)


def _speaker_stats(data: DataDir) -> tables.Script[Floats]:
    return tables.Script(data.path / "cmvn.scp", data.require("cmvn.scp"), tables.DOUBLE_MATRIX)


@dataclass(frozen=True)
class FrontEnd:
    description: dict[str, Any] | None  # None for features that another program made
    dimension: int
    cmvn: str
    norm_vars: bool
    delta_order: int
    typical_speaker: Floats | None = None  # stands in where a speaker has little speech
    context: int = 0  # frames that are then spliced on each side
    projection: Floats | None = None  # of the spliced frames, by LDA and MLLT
    adapted_to: str = ""  # names the model whose speaker transforms come last, if any
    cepstra: int = 0  # kept of the cosine transform of normalised filter banks, before any deltas

    @classmethod
    def for_data(cls, data: DataDir, options: FrontEndOptions) -> "FrontEnd":
        dimension = next((m.shape[1] for m in _stored(data).values() if m.size), 0)
        if dimension == 0:
            raise PosteriaError(
                f"{data.path / 'feats.scp'}: no utterance has a frame. Check the audio."
            )
        if options.cepstra > dimension:
            raise PosteriaError(f"{data.path}: it has only {dimension} features. Lower --cepstra.")
        typical = None
        if options.cmvn == "speaker":
            with located(data.path / "cmvn.scp"):
                typical = transforms.typical_speaker(_speaker_stats(data).values(), dimension)
        return cls(description_of(data), dimension, typical_speaker=typical, **options.as_dict())

    @cached_property
    def frame_shift(self) -> float:
        """The seconds between its frames. Another program's are taken to be the usual ones."""
        return _described_shift(self.description) or FRAME_SHIFT

    @cached_property
    def frame_offset(self) -> float:
        """What to add to t frame shifts, to lie between the middles of frames t - 1 and t."""
        known = self.description or {}
        return (
            (known["frame_length"] / 1000 - self.frame_shift) / 2
            if known.get("snip_edges")
            else 0.0
        )

    @cached_property
    def _cosines(self) -> Floats:
        return transforms.cosines(self.dimension, self.cepstra).astype(np.float32)

    @property
    def _is_cepstral(self) -> bool:
        known = self.description or {}
        return "num_ceps" in known and not known["htk_compat"]

    @property
    def is_log_mel(self) -> bool:
        """Whether its stored features are the logarithms of mel filters' powers, and no more."""
        known = self.description or {}
        is_plain = known.get("use_log_fbank") and known["use_power"] and not known["use_energy"]
        return bool(is_plain) and not known.get("subtract_mean")

    @property
    def has_bands(self) -> bool:
        """Whether each column of the frames that it gives is still one mel filter's."""
        is_mixed = self.cepstra or self.delta_order or self.context or self.projection is not None
        return self.is_log_mel and not is_mixed

    @property
    def num_cepstra(self) -> int:
        """The number of cepstra, if they run from C0 up with any deltas, or else 0."""
        is_plain = self.projection is None and not self.adapted_to
        return self.dimension if self._is_cepstral and is_plain else 0

    def is_speech(self, speech: Speech) -> Floats:
        """Return a mask of the frames that stand clear of the pauses, by their level.

        Where the features do not tell the level, it is false throughout.
        """
        known, features = self.description or {}, speech.features.astype(float)
        if len(features) == 0 or known.get("subtract_mean") or "num_mel_bins" not in known:
            return np.zeros(len(features), bool)
        if self._is_cepstral:
            is_mean = known["kind"] == "mfcc" and not known["use_energy"]
            logs = features[:, 0] / (known["num_mel_bins"] ** 0.5 if is_mean else 1)
        else:
            logs = features.mean(axis=1)
        return pauses.speaking(np.exp(np.clip(logs - logs.max() + 30, 0, None)), self.frame_shift)

    def unadapted(self) -> "FrontEnd":
        return dataclasses.replace(self, adapted_to="")

    def speaker_transforms(self, data: DataDir) -> tables.Script[Floats]:
        script, path = data.require(TRANSFORMS), data.path / TRANSFORM_DESCRIPTION
        if not path.is_file() or storage.load_json(path, "fmllr")["adapted_to"] != self.adapted_to:
            raise PosteriaError(
                f"{data.path / TRANSFORMS}: these transforms are for another GMM than this model's "
                "features came from. Run steps/adapt.sh with that GMM, or train this model again."
            )
        return tables.Script(data.path / TRANSFORMS, script, tables.MATRIX)

    def check_description(self, data: DataDir) -> None:
        found = description_of(data)
        if self.description is None:
            return
        if found is None:
            log.warning(
                "%s has no %s, so only the features' size is checked",
                data.path,
                FEATURE_DESCRIPTION,
            )
            return
        for name, value in self.description.items():
            # An encoder's revision tells it from others, wherever its folder is.
            is_free = name in _FREE_TO_DIFFER or (
                name == "model" and "revision" in self.description
            )
            if not is_free and found.get(name) != value:
                setting = "" if name == "kind" else f"{flag(name)}="
                raise PosteriaError(
                    f"{data.path}: these features are {setting}{found.get(name)}, but the model "
                    f"was trained on {setting}{value}. Make them again with the model's options."
                )

    @property
    def front_ends(self) -> "list[FrontEnd]":
        return [self]

    def _normalised(self, features: Floats, speaker_stats: Floats | None) -> Floats:
        if features.shape[1] != self.dimension:
            raise PosteriaError(
                f"it has {features.shape[1]} features per frame, but the model takes "
                f"{self.dimension}. Make the features again with the model's options."
            )
        if self.cmvn != "none":
            stats = speaker_stats if self.cmvn == "speaker" else transforms.cmvn_stats(features)
            assert stats is not None
            if self.typical_speaker is not None:
                stats = transforms.topped_up(
                    stats,
                    self.typical_speaker,
                    first_is_level=self._is_cepstral,
                    frame_shift=self.frame_shift,
                    all_are_levels=self.is_log_mel,
                )
            features = transforms.apply_cmvn(features, stats, self.norm_vars)
        if not np.isfinite(features).all():
            raise PosteriaError("it or its CMVN statistics hold NaN or infinity. Make them again.")
        return features

    def frames(self, speech: Speech) -> Floats:
        """Return an utterance's frames as the model takes them. Without a transform, unadapted."""
        features = np.zeros((0, self.dimension), np.float32)
        if len(speech.features):
            stored = speech.features.astype(np.float32, copy=False)
            features = self._normalised(stored, speech.speaker_stats)
        if self.cepstra:
            features = features @ self._cosines
        if self.delta_order:
            features = transforms.add_deltas(features, self.delta_order)
        if self.context:
            features = splice(features, self.context, self.context)
        if self.projection is not None:
            features = transformed(features, self.projection)
        if self.adapted_to and speech.transform is not None:
            features = transformed(features, speech.transform)
        return features

    def reader(self, data: DataDir) -> Callable[[str], Floats]:
        """Return a function from an utterance's key to its frames. Threads may share it."""
        return StoredSpeech(data, [self]).mapped(self.frames)


class StoredSpeech:
    """Reads a data dir's utterances for some front ends, and refuses other features than theirs."""

    def __init__(self, data: DataDir, front_ends: Sequence[FrontEnd]) -> None:
        self._data = data
        self._stats: Mapping[str, Floats] = {}
        self._transforms: Mapping[str, Floats] = {}
        for front_end in front_ends:
            front_end.check_description(data)
        self._features = _stored(data)
        for front_end in front_ends:
            if front_end.cmvn == "speaker":
                self._stats = _speaker_stats(data)
            if front_end.adapted_to:
                self._transforms = front_end.speaker_transforms(data)

    def __call__(self, utt: str) -> Speech:
        speaker, features = self._data.tables["utt2spk"][utt], self._features[utt]
        return Speech(features, self._stats.get(speaker), self._transforms.get(speaker))

    def mapped(self, function: Callable[[Speech], T]) -> Callable[[str], T]:
        """Return that function as one of utterances' keys, whose errors name the key."""

        def call(utt: str) -> T:
            speech = self(utt)
            with located(f'{self._data.path / "feats.scp"}: key "{utt}"'):
                return function(speech)

        return call
