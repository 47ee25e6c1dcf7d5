#!/usr/bin/env bash
# Train a KL-HMM, an SP-HMM or tied posteriors on the posteriors of the system ESTIMATOR.
# With "none" for ESTIMATOR, the data dir's feats.scp holds the posteriors.
# With "none" for ALIGNMENTS it starts flat.
#
# Usage: steps/train_klhmm.sh [options] DATA LANG ESTIMATOR ALIGNMENTS SYSTEM
set -euo pipefail
tool=train-klhmm spreads=true
. "$(dirname "$0")/../utils/step.sh"

train "$@"
