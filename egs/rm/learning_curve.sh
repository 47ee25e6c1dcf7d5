#!/usr/bin/env bash
# How little speech does a KL-HMM on a borrowed estimator need, beside a GMM on the same speech?
#
# Usage: egs/rm/learning_curve.sh --estimator SYSTEM [options]
#
# Runs run.sh once for each amount, and draws WORK_DIR/learning_curve.png.
set -euo pipefail
here=$(dirname "$0")
estimator=              # system whose posteriors the KL-HMM takes, such as wsj's hybrid_ci
minutes=2,5,10,all      # amounts of training speech
work_dir=$here/work/curve  # holds a work dir for each amount
tool=$here/run.sh
. "$here/../../utils/options.sh"
parse_options "$@"
[[ -n $estimator && ${#arguments[@]} -eq 0 ]] || die "give --estimator and options. See $0 --help."
. "$here/../../utils/ensure_path.sh"

runs=()
for amount in ${minutes//,/ }; do
  runs+=("$work_dir/$amount")
  "$tool" --scores= --extras=ci ${tool_options[@]+"${tool_options[@]}"} --estimator "$estimator" \
    --train-minutes "${amount#all}" --work-dir "$work_dir/$amount" >&2
done
plot-learning-curves "$work_dir/learning_curve.png" "${runs[@]}"
