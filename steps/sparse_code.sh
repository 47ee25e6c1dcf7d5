#!/usr/bin/env bash
# Copy a data dir, with sparse posteriors over DICTIONARY/dictionary.ark as its features.
# Training steps take them with "none" for the estimator.
#
# Usage: steps/sparse_code.sh [options] DATA ESTIMATOR DICTIONARY SPARSE_DATA
set -euo pipefail
classes=states  # the estimator's classes, as the dictionary has them: states or phones
tool=sparse-code
. "$(dirname "$0")/../utils/step.sh"
data=$1 estimator=$2 dictionary=$3 dir=$4

[ ! "$data" -ef "$dir" ] || die "this would replace the features of $data. Name a new data dir."
subset-data-dir --utt-list "$data/utt2spk" "$data" "$dir"
discard "$dir"/{feats.scp,feats.json,cmvn.scp,fmllr.scp,fmllr.json}
split_for_jobs "$data"
# Two bytes for each value keep zeros exact, and sums close to 1.
run_jobs JOB=1:"$nj" "$dir/log/sparse_code.JOB.log" \
  compute-posteriors --classes="$classes" "$estimator" "$part" ark:- '|' \
  "$tool" ${tool_options[@]+"${tool_options[@]}"} "ark:$dictionary/dictionary.ark" ark:- ark:- '|' \
  copy-feats --compress=true --compression-method=3 ark:- \
  "ark,scp:$dir/sparse.JOB.ark,$dir/sparse.JOB.scp"
make-sparse-estimator --classes="$classes" ${tool_options[@]+"${tool_options[@]}"} \
  "$estimator" "ark:$dictionary/dictionary.ark" "$dir/source" # lets their systems take audio
merge_jobs "$dir/feats.scp" "$dir/sparse.JOB.scp"
