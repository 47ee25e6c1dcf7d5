#!/usr/bin/env bash
# Train a GMM-HMM with tied triphone states.
#
# Usage: steps/train_tri.sh [options] DATA LANG ALIGNMENTS SYSTEM
set -euo pipefail
tool=train-tri spreads=true
. "$(dirname "$0")/../utils/step.sh"

train "$@"
