#!/usr/bin/env bash
# Decode with a system from train_sat.sh, which is the folder above OUT: once unadapted, into
# OUT.si, and again with each speaker's transform. OUT/data is a copy of DATA with the transforms.
#
# Usage: steps/decode_fmllr.sh [options] GRAPH DATA OUT
set -euo pipefail
first_max_active=2000  # most paths in the first pass
. "$(dirname "$0")/../utils/decoding.sh"
graph=$1 data=$2 dir=${3%/}

find_system "$graph" "$dir"
[ -f "$system/unadapted/final.npz" ] ||
  die "$system has no model for a first pass. Train it with steps/train_sat.sh, or use decode.sh."
decode "$system/unadapted" "$graph" "$data" "$dir.si" false \
  --beam="$first_beam" --max-active="$first_max_active"
forget_lattices "$dir"
adapt_copy "$data" "$graph/lang" "$system" "$dir.si/hyp.txt" "$dir/data"
decode "$system" "$graph" "$dir/data" "$dir" true
score "$data" "$graph" "$dir"
