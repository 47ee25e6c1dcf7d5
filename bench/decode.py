"""Time our search against kaldi-decoder's FasterDecoder, on the same graph, scores and beam.

Example: python3 bench/decode.py WORK/exp/klhmm WORK/data/dev

Needs the test extra. Both run on one thread, in turn, and computing the scores is not timed.
"""

import statistics
import time
from collections.abc import Callable
from pathlib import Path

import kaldi_decoder
import kaldifst
import numpy as np

from posteria import cli
from posteria.arrays import Floats
from posteria.data.datadir import DataDir
from posteria.decoding import Decoder
from posteria.scoring.wer import total_errors
from posteria.search.viterbi import SearchOptions
from posteria.system import System

Search = Callable[[Floats], list[str]]


def peer_search(decoder: Decoder, options: SearchOptions) -> Search:
    arcs = decoder.graph.to_arcs()
    arcs.weight = arcs.weight + options.insertion_penalty * (arcs.olabel > 0)
    transducer = kaldifst.StdConstFst(arcs.to_fst())
    beam = options.beam + abs(options.insertion_penalty)  # as ours widens it
    peer = kaldi_decoder.FasterDecoder(
        transducer, kaldi_decoder.FasterDecoderOptions(beam, options.max_active)
    )

    def search(scores: Floats, keep_alive: object = transducer) -> list[str]:
        peer.decode(kaldi_decoder.DecodableCtc(scores / np.float32(options.lm_weight)))
        labels = kaldifst.get_linear_symbol_sequence(peer.get_best_path()[1])[2]
        return [decoder.words[label] for label in labels]

    return search


def main() -> None:
    parser = cli.Parser(__doc__)
    parser.add_argument("--repeats", type=cli.positive, default=3, help="runs of each")
    parser.add_argument("--utterances", type=cli.positive, default=200, help="at most this many")
    parser.add_argument("system", type=Path, help="tuned system")
    parser.add_argument("data", help="data dir")
    args = parser.parse()
    tuned = cli.Parser(None)
    tuned.add_options(SearchOptions)
    options = cli.options(SearchOptions, tuned.parse([f"--config={args.system / 'decode.conf'}"]))

    system, decoder = System.load(args.system), Decoder.load(args.system / "graph.npz")
    data = DataDir.load(args.data)
    data = data.subset(data.utterances[: args.utterances])
    scores = [system.scores(matrix) for _, matrix in system.observer.stream(data)]
    searches: dict[str, Search] = {
        "posteria": lambda matrix: decoder.decode(matrix, options)[0],
        "kaldi-decoder": peer_search(decoder, options),
    }
    seconds: dict[str, list[float]] = {name: [] for name in searches}
    words = {}
    for _ in range(args.repeats):
        for name, search in searches.items():
            search(scores[0])  # compiles ours
            start = time.perf_counter()
            words[name] = list(map(search, scores))
            seconds[name].append(time.perf_counter() - start)
    for name in searches:
        errors = total_errors(zip(data.transcripts().values(), words[name], strict=True))
        print(f"{name}: {statistics.median(seconds[name]):.2f} s, WER {errors.wer:.2f}%")
    same = sum(ours == theirs for ours, theirs in zip(*words.values(), strict=True))
    print(f"the same words for {same} of {len(scores)} utterances, {sum(map(len, scores))} frames")


if __name__ == "__main__":
    cli.run(main)
