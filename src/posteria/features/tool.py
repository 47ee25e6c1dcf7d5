"""The command line that the tools which compute features share."""

import argparse
import functools
import itertools
import logging
import zlib
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np

from posteria import cli, tables
from posteria.audio.segments import read_segments
from posteria.audio.waves import ChannelOptions, Wave, read_waves
from posteria.base import storage
from posteria.base.arrays import Floats
from posteria.base.options import Options, option
from posteria.base.progress import tracked
from posteria.base.reading import finite_number
from posteria.errors import PosteriaError, located
from posteria.features.extractor import Extractor, mono_samples
from posteria.features.options import SpectralOptions

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class TableOptions(Options):
    """Options about the utterances, as opposed to the features."""

    min_duration: float = option(0.0, "skip utterances shorter than this, in seconds", low=0)
    subtract_mean: bool = option(False, "subtract each utterance's mean")
    vtln_warp: float = option(1.0, "VTLN warp factor, unless --vtln-map is given")
    vtln_map: str = option("", "table of warp factors by utterance, or by speaker with --utt2spk")
    utt2spk: str = option("", "table from utterance to speaker, for --vtln-map")
    seed: int = option(0, "with each key, seeds the dither", low=0)


def _warp_finder(options: TableOptions) -> Callable[[str], float]:
    if not options.vtln_map:
        if options.utt2spk:
            raise PosteriaError("--utt2spk is only for --vtln-map. Give both or neither.")
        return lambda utt: options.vtln_warp
    warps = tables.lookup(options.vtln_map, tables.TOKENS)
    speakers = tables.lookup(options.utt2spk, tables.TOKENS) if options.utt2spk else {}

    def find(utt: str) -> float:
        key = " ".join(speakers.get(utt, [utt]))
        if (warp := finite_number(" ".join(warps.get(key, [])))) is None:
            raise PosteriaError(f'{options.vtln_map} has no warp factor for "{key}". Add one.')
        return warp

    return find


def parser(doc: str | None, *settings: type[Options]) -> cli.Parser:
    parser = cli.Parser(doc)
    for group in settings:
        parser.add_options(group)
    parser.add_options(ChannelOptions)
    parser.add_argument("--segments", metavar="FILE", help="cut utterances from the recordings")
    parser.add_argument("--write-utt2dur", metavar="WSPECIFIER", help="also write durations")
    parser.add_argument("--write-num-frames", metavar="WSPECIFIER", help="also write lengths")
    parser.add_argument("--write-description", metavar="FILE", help="also write feats.json")
    parser.add_argument("audio", help="input table, usually scp:wav.scp")
    parser.add_argument("features", help="output table, frames x features")
    return parser


def write_stream(
    args: argparse.Namespace,
    compute: Callable[[Iterator[tuple[str, Wave]]], Iterator[Floats | None]],
    description: Mapping[str, Any],
    codec: tables.Codec[Floats] = tables.MATRIX,
) -> None:
    """Write the features that `compute` yields for each utterance, but for those that are None.

    It may read ahead.
    """

    def chosen(utt: str, wave: Wave) -> tuple[str, Wave]:
        if not segments or segments[utt].channel is None:
            with located(f'key "{utt}"'):
                wave = wave.only(channel)
        if (count := wave.samples.shape[1]) > 1 and next(several) == 0:
            log.warning(
                '"%s" has %d channels. Here and in any other such audio, the speech of all is '
                "used. Choose one with --channel.",
                *(utt, count),
            )
        pending.append((utt, wave.seconds))
        return utt, wave

    def noted(utt: str, entry: tuple[float, Floats | None]) -> Floats | None:
        seconds, matrix = entry
        if matrix is not None:
            if put_duration:
                put_duration(utt, [f"{seconds:.7g}"])
            if put_length:
                put_length(utt, len(matrix))
            if len(matrix) == 0:
                log.warning('"%s" is shorter than one frame, so its matrix is empty', utt)
        return matrix

    def computed() -> Iterator[tuple[str, tuple[float, Floats | None]]]:
        for matrix in compute(itertools.starmap(chosen, waves)):
            utt, seconds = pending.popleft()
            yield utt, (seconds, matrix)

    channel, several = cli.options(ChannelOptions, args).channel, itertools.count()
    segments = read_segments(args.segments) if args.segments else None
    total, pending = (
        len(segments) if segments else tables.count(args.audio),
        deque[tuple[str, float]](),
    )
    waves = tracked(read_waves(args.audio, segments), "features", total)
    with ExitStack() as stack:
        put_duration = args.write_utt2dur and stack.enter_context(
            tables.write(args.write_utt2dur, tables.TOKENS)
        )
        put_length = args.write_num_frames and stack.enter_context(
            tables.write(args.write_num_frames, tables.INT)
        )
        tables.convert(computed(), args.features, codec, noted)
    if args.write_description:
        storage.save_json(args.write_description, "features", dict(description))


def write_features(
    args: argparse.Namespace,
    compute: Callable[[str, Wave], Floats | None],
    description: Mapping[str, Any],
    codec: tables.Codec[Floats] = tables.MATRIX,
) -> None:
    """Write each utterance's features to a table, but for those where `compute` gives None."""

    def one(utt: str, wave: Wave) -> Floats | None:
        with located(f'key "{utt}"'):
            return compute(utt, wave)

    write_stream(args, functools.partial(itertools.starmap, one), description, codec)


def main(doc: str | None, kind: type[SpectralOptions]) -> None:
    """Run compute-mfcc-feats, compute-fbank-feats or compute-plp-feats."""
    own = parser(doc, kind, TableOptions)
    own.add_argument("--compress", type=cli.boolean, default=False, help="write lossily")
    args = own.parse()
    features, options = cli.options(kind, args), cli.options(TableOptions, args)
    warp_of = _warp_finder(options)
    extractor_for = functools.lru_cache(64)(lambda warp: Extractor(features, warp))
    extractor_for(options.vtln_warp)  # refuses bad options before any audio is read

    def compute(utt: str, wave: Wave) -> Floats | None:
        if wave.seconds < options.min_duration:
            log.warning('skipping "%s": %.3f s is below --min-duration', utt, wave.seconds)
            return None
        rng = np.random.default_rng([options.seed, zlib.crc32(utt.encode())])
        matrix = extractor_for(warp_of(utt))(mono_samples(wave, features), rng)
        return matrix - matrix.mean(axis=0) if options.subtract_mean and len(matrix) else matrix

    described = {"kind": kind.kind, **features.as_dict(), "subtract_mean": options.subtract_mean}
    write_features(
        args, compute, described, tables.compressed_matrix() if args.compress else tables.MATRIX
    )
