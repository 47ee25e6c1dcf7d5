#!/usr/bin/env bash
# Train a GMM-HMM with tied triphone states: steps/train_tri.sh, by Kaldi's command line.
#
# Usage: steps/train_deltas.sh [options] LEAVES GAUSSIANS DATA LANG ALIGNMENTS SYSTEM
set -euo pipefail
tool=train-tri
. "$(dirname "$0")/../utils/gmm_step.sh"

train_tied "$@"
