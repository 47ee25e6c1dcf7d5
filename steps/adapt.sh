#!/usr/bin/env bash
# Estimate each speaker's transform towards a GMM from train_sat.sh or a TDNN from copy-system
# --adaptive, and list them in the data dir's fmllr.scp. WORDS is a training set's text, and for any
# other set a first pass's hyp.txt.
#
# Usage: steps/adapt.sh [options] DATA LANG SYSTEM WORDS
set -euo pipefail
tool=estimate-fmllr spreads=true
. "$(dirname "$0")/../utils/step.sh"
data=$1 lang=$2 system=$3 text=$4
base=$data/data/fmllr_$(basename "$data")

[ -f "$data/feats.scp" ] || die "$data has no feats.scp. Run steps/make_mfcc.sh."
mkdir -p "$data/data"
discard "$data"/fmllr.{scp,json}
run_tool "$data/log/fmllr.log" --write-description="$data/fmllr.json" \
  "$system" "$lang" "$data" "$text" "ark,scp:$base.ark,$base.1.scp"
nj=1
merge_jobs "$data/fmllr.scp" "$base.JOB.scp"
