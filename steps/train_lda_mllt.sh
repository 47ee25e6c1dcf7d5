#!/usr/bin/env bash
# Train a triphone GMM-HMM on spliced frames, reduced by LDA and rotated by MLLT.
#
# Usage: steps/train_lda_mllt.sh [options] DATA LANG ALIGNMENTS SYSTEM
set -euo pipefail
tool=train-lda-mllt spreads=true
. "$(dirname "$0")/../utils/step.sh"

train "$@"
