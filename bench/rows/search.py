"""From posteriors to words, on one graph, with one beam."""

import kaldi_decoder
import kaldifst
import numpy as np

from contest import Contest
from inputs import Inputs
from posteria import cli
from posteria.base.arrays import Floats
from posteria.data.datadir import DataDir
from posteria.errors import PosteriaError
from posteria.scoring.wer import total_errors
from posteria.search.viterbi import SearchOptions
from posteria.system.decoding.decoder import GRAPH_FILE, OPTIONS_FILE, Decoder
from posteria.system.system import System

_UTTERANCES = 20


def decode(inputs: Inputs) -> Contest:
    """The difference is the percentage of words in which the two outputs differ."""
    assert inputs.wsj
    graphs = sorted(inputs.wsj.glob(f"exp/hybrid*/{GRAPH_FILE}"), key=lambda p: p.stat().st_size)
    if not graphs:
        raise PosteriaError(f"{inputs.wsj}: no hybrid has a graph. Run egs/wsj/run.sh to its end.")
    folder, tuned = graphs[-1].parent, cli.Parser(None)
    tuned.add_options(SearchOptions)
    options = cli.options(SearchOptions, tuned.parse([f"--config={folder / OPTIONS_FILE}"]))
    system, decoder = System.load(folder), Decoder.load(graphs[-1])
    data = DataDir.load(inputs.wsj / "data/dev")
    data = data.subset(data.utterances[:: max(1, len(data.utterances) // _UTTERANCES)])
    posteriors = [matrix for _, matrix in system.pipeline.stream(data)]

    arcs = decoder.graph.to_arcs()
    arcs.weight = arcs.weight + options.insertion_penalty * (arcs.olabel > 0)
    transducer = kaldifst.StdConstFst(arcs.to_fst())
    beam = options.beam + abs(options.insertion_penalty)  # as ours widens it
    peer = kaldi_decoder.FasterDecoder(
        transducer, kaldi_decoder.FasterDecoderOptions(beam, options.max_active)
    )

    def theirs(scores: Floats, keep_alive: object = transducer) -> list[str]:
        peer.decode(kaldi_decoder.DecodableCtc(scores / np.float32(options.lm_weight)))
        labels = kaldifst.get_linear_symbol_sequence(peer.get_best_path()[1])[2]
        return [decoder.words[label] for label in labels]

    return Contest(
        lambda: [decoder.decode(system.scores(z), options)[0] for z in posteriors],
        {"kaldi-decoder": lambda: [theirs(system.scores(z)) for z in posteriors]},
        lambda _, ours, other: total_errors(zip(other, ours, strict=True)).wer,
        0.5,
    )
