#!/usr/bin/env bash
# Train a KL-HMM with tied triphone states on the posteriors of the system ESTIMATOR.
# With "none" for ESTIMATOR, the data dir's feats.scp holds the posteriors.
#
# Usage: steps/train_klhmm.sh [options] DATA LANG ESTIMATOR ALIGNMENTS SYSTEM
set -euo pipefail
tool=train-klhmm
. "$(dirname "$0")/../utils/step.sh"

train "$5" "$1" "$2" "$3" "$4"
