#!/usr/bin/env bash
# Train one layer of a reservoir network, as a hybrid system. --below stacks it on another.
#
# Usage: steps/train_reservoir.sh [options] DATA LANG ALIGNMENTS DEV DEV_ALIGNMENTS SYSTEM
set -euo pipefail
ridge=0        # penalty on the readout's squared weights; 0 chooses it on dev
prior_scale=1  # factor on the log priors in decoding
frame_step=1   # fit the readout to one frame in this many, which is quicker
warp=0         # greatest random frequency warp of the training frames, for MFCC or PLP
tool=init-reservoir
. "$(dirname "$0")/../utils/step.sh"
data=$1 lang=$2 alignments=$3 dev=$4 dev_alignments=$5 dir=$6

require_integer 1 frame_step
forget_decoding "$dir" "$dir/history.json"
discard --by train-readout "$dir/final.npz"
discard "$dir"/gram.*.npz
run_tool "$dir/log/init.log" "$@"
split_for_jobs "$data"
run_jobs JOB=1:"$nj" "$dir/log/sum.JOB.log" \
  sum-reservoir --frame-step="$frame_step" --warp="$warp" \
  "$dir" "$part" "$lang" "$alignments" "$dir/gram.JOB.npz"
run_jobs --num-threads "$threads" "$dir/log/train.log" train-readout --ridge="$ridge" \
  --prior-scale="$prior_scale" "$dir" "$lang" "$dev" "$dev_alignments" "$dir"/gram.*.npz
rm "$dir"/{reservoir.npz,gram.*.npz}
