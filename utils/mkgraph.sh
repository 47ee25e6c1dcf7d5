#!/usr/bin/env bash
# Make a decoding graph in a folder of its own, for the Kaldi forms of decode.sh and decode_fmllr.sh.
#
# Usage: utils/mkgraph.sh [options] LANG SYSTEM GRAPH
set -euo pipefail
if [ "${1:-}" = --mono ]; then shift; fi # as in Kaldi today, the tree tells
. "$(dirname "$0")/step.sh"
lang=$1 system=$2 dir=$3

[ -f "$system/final.npz" ] || die "$system has no final.npz. Name a system that our steps trained."
[ -f "$lang/G.fst" ] || die "$lang has no G.fst. Run utils/add_lm.sh."
discard "$dir/graph.npz"
outputs copy "$lang" "$dir/lang"
put_copy "$lang/words.txt" "$dir/words.txt"
run_jobs "$dir/log/make_graph.log" \
  make-graph --write-options="$dir/decode.conf" "$system" "$lang" "$dir/graph.npz"
