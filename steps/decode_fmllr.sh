#!/usr/bin/env bash
# Decode with a system from train_sat.sh, which is the folder above OUT: once unadapted, into
# OUT.si, and then with each speaker's transform. OUT/data is a copy of DATA with the transforms.
#
# Usage: steps/decode_fmllr.sh [options] GRAPH DATA OUT
set -euo pipefail
first_max_active=2000  # most paths in the passes before the last
rounds=2               # rounds of estimating transforms from the words of the pass before
. "$(dirname "$0")/../utils/decoding.sh"
graph=$1 data=$2 dir=${3%/}

require_integer 1 rounds
find_system "$graph" "$dir"
[ -f "$system/unadapted/final.npz" ] ||
  die "$system has no model for a first pass. Train it with steps/train_sat.sh, or use decode.sh."
quick=(--beam="$first_beam" --max-active="$first_max_active") previous=$dir.si
decode "$system/unadapted" "$graph" "$data" "$previous" false "${quick[@]}"
forget_lattices "$dir"
for ((round = 1; round <= rounds; round++)); do
  adapt_copy "$data" "$graph/lang" "$system" "$previous/hyp.txt" "$dir/data"
  previous=$dir/round$round
  [ $round -eq "$rounds" ] || decode "$system" "$graph" "$dir/data" "$previous" false "${quick[@]}"
done
decode "$system" "$graph" "$dir/data" "$dir" true
score "$data" "$graph" "$dir"
