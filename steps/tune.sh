#!/usr/bin/env bash
# Make a system's decoding graph, and choose its LM weight and insertion penalty on a dev set.
#
# Usage: steps/tune.sh [options] DEV LANG SYSTEM
set -euo pipefail
cache=  # folder in which L o G is kept for other systems
tool=tune-decoding spreads=cluster
. "$(dirname "$0")/../utils/step.sh"
dev=$1 lang=$2 system=$3

[ -f "$system/final.npz" ] || die "$system has no final.npz. Run the stage that trains it."
forget_decoding "$system"
run_jobs "$system/log/make_graph.log" make-graph ${cache:+--cache="$cache"} \
  "$system" "$lang" "$system/graph.npz"
run_tool "$system/log/tune.log" --lang="$lang" \
  "$system" "$system/graph.npz" "$dev" "$system/decode.conf"
