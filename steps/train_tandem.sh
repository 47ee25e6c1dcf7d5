#!/usr/bin/env bash
# Train a triphone GMM-HMM on the whitened log posteriors of the system ESTIMATOR.
#
# Usage: steps/train_tandem.sh [options] DATA LANG ESTIMATOR ALIGNMENTS SYSTEM
set -euo pipefail
tool=train-tandem spreads=true
. "$(dirname "$0")/../utils/step.sh"

train "$@"
