#!/usr/bin/env bash
# Train an MLP on a table with the class of each frame, such as Kaldi's pdf ids, for a KL-HMM.
#
# Usage: steps/train_estimator.sh [options] DATA CLASSES ESTIMATOR
set -euo pipefail
tool=train-estimator spreads=cluster
. "$(dirname "$0")/../utils/step.sh"

run_tool "$3/log/train.log" "$@"
