#!/usr/bin/env bash
# Align a data dir with any system, writing ALIGNMENTS/ali.scp.
#
# Usage: steps/align.sh [options] DATA LANG SYSTEM ALIGNMENTS
set -euo pipefail
extra_speech=0  # probability, around each word, of speech that the text leaves out
. "$(dirname "$0")/../utils/step.sh"
data=$1 lang=$2 system=$3 dir=$4

split_for_jobs "$data"
discard "$dir/ali.scp"
run_jobs JOB=1:"$nj" "$dir/log/align.JOB.log" \
  align-data --write-topology="$dir/topology.json" --extra-speech="$extra_speech" \
  "$system" "$lang" "$part" "ark,scp:$dir/ali.JOB.ark,$dir/ali.JOB.scp"
put_copy "$lang/phones.txt" "$dir/phones.txt"
merge_jobs "$dir/ali.scp" "$dir/ali.JOB.scp"
