#!/usr/bin/env bash
# Exchange the language model in a decode dir's lattices, and score them. NEW is an ARPA model, or
# as in Kaldi a lang dir with the same words.
#
# Usage: steps/lmrescore.sh [options] OLD_LANG NEW DATA DECODED OUT
set -euo pipefail
lm_weight=10  # LM weight for hyp.txt, on the scale of the lattices
mode=4        # Kaldi's choice among four ways to the same result. We have one
. "$(dirname "$0")/../utils/scoring.sh"
lang=$1 new=$2 data=$3 source=$4 dir=$5

[[ $mode =~ ^[1-4]$ ]] || die "--mode takes 1 to 4."
[ -e "$new" ] || die "there is no $new. Name an ARPA model or a lang dir."
[ -f "$source/num_jobs" ] || die "$source has no lattices. Run steps/decode.sh --lattices true."
[ ! "$source" -ef "$dir" ] || die "$dir holds the lattices to rescore. Name another folder to write."
[ ! -f "$source/words.txt" ] || cmp -s <(awk '{ print $1 }' "$source/words.txt") \
  <(awk '{ print $1 }' "$lang/words.txt") ||
  die "$source was decoded with other words than those of $lang. Name that lang dir."
nj=$(tr -d '[:space:]' <"$source/num_jobs")
require_integer 1 nj
forget_lattices "$dir"
run_jobs JOB=1:"$nj" "$dir/log/rescore.JOB.log" \
  rescore-lattices "$lang" "$new" "ark:$source/lat.JOB.gz" "ark:$dir/lat.JOB.gz"
put_copy "$lang/words.txt" "$dir/words.txt"
finish_lattices "$dir"
score-lattices --lm-weight="$lm_weight" --write-words="ark,t:$dir/hyp.1.txt" --max-lmwt=0 "$data" "$dir"
nj=1 merge_jobs "$dir/hyp.txt" "$dir/hyp.JOB.txt"
score "$data" "$lang" "$dir"
