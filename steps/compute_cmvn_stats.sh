#!/usr/bin/env bash
# Sum each speaker's features for normalisation, and list the sums in the data dir's cmvn.scp.
#
# Usage: steps/compute_cmvn_stats.sh [options] DATA [LOG_DIR] [CMVN_DIR]
set -euo pipefail
. "$(dirname "$0")/../utils/step.sh"
data=$1 logs=${2:-$1/log} store=${3:-$1/data}
name=cmvn_$(basename "$data")

[ -f "$data/feats.scp" ] || die "$data has no feats.scp. Run steps/make_mfcc.sh."
speakers=$(awk '{ sub(/\r$/, "") } NF && !seen[$2]++' "$data/utt2spk" | wc -l)
nj=$((nj < speakers ? nj : speakers > 0 ? speakers : 1)) # so that none is cut in two
split_for_jobs "$data"
mkdir -p "$store"
discard "$data/cmvn.scp"
run_jobs JOB=1:"$nj" "$logs/$name.JOB.log" compute-cmvn-stats --spk2utt="ark:$part/spk2utt" \
  "scp:$part/feats.scp" "ark,scp:$store/$name.JOB.ark,$store/$name.JOB.scp"
merge_jobs "$data/cmvn.scp" "$store/$name.JOB.scp"
