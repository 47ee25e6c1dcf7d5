#!/usr/bin/env bash
# Decode a data dir with a system's graph and tuned options, writing SYSTEM/decode_<set>/hyp.txt.
#
# Usage: steps/decode.sh [options] DATA SYSTEM
set -euo pipefail
tool=decode-data
. "$(dirname "$0")/../utils/step.sh"
data=$1 system=$2
dir=$system/decode_$(basename "$data")

[ -f "$system/decode.conf" ] || die "$system has no decode.conf. Run steps/tune.sh."
split_for_jobs "$data"
discard "$dir/hyp.txt"
run_jobs JOB=1:"$nj" "$dir/log/decode.JOB.log" \
  "$tool" --config="$system/decode.conf" ${tool_options[@]+"${tool_options[@]}"} \
  "$system" "$system/graph.npz" "$part" "ark,t:$dir/hyp.JOB.txt"
merge_jobs "$dir/hyp.txt" "$dir/hyp.JOB.txt"
