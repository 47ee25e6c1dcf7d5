#!/usr/bin/env bash
# Decode a data dir with a system's graph and tuned options, writing SYSTEM/decode_<set>/hyp.txt.
# The second form is Kaldi's. Its system is the folder above OUT, and it writes and scores lattices.
#
# Usage: steps/decode.sh [options] DATA SYSTEM
#    or: steps/decode.sh [options] GRAPH DATA OUT
set -euo pipefail
lattices=       # true or false: write lat.N.gz. By default only the second form does
transform_dir=  # with a graph dir, a folder from decode_fmllr.sh or align_fmllr.sh on the same data
. "$(dirname "$0")/../utils/decoding.sh"

[[ $lattices =~ ^(true|false|)$ ]] || die "--lattices takes true or false, not \"$lattices\"."
if [ $# -eq 2 ]; then
  [ -z "$transform_dir$scoring_opts" ] ||
    die "--transform-dir and --scoring-opts go with the arguments GRAPH DATA OUT."
  tuned=$2/decode.conf
  [ -f "$tuned" ] || die "$2 has no decode.conf. Run steps/tune.sh."
  decode "$2" "$2" "$1" "$2/decode_$(basename "$1")" "$lattices"
  exit
fi
find_system "$1" "$3"
data=$2
if [ -n "$transform_dir" ]; then
  data=$transform_dir/data
  cmp -s "$data/utt2spk" "$2/utt2spk" ||
    die "$transform_dir has no transforms for $2. Make them with our steps/decode_fmllr.sh."
fi
decode "$system" "$1" "$data" "$3" "${lattices:-true}"
if [ "$lattices" != false ]; then score "$2" "$1" "$3"; fi
