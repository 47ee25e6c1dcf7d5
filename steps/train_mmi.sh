#!/usr/bin/env bash
# Train a monophone MLP from random weights and transcripts, with no GMM.
# This is not Kaldi's train_mmi.sh, which refines a GMM on lattices.
#
# Usage: steps/train_mmi.sh [options] DATA LANG SYSTEM
set -euo pipefail
tool=train-mmi
# shellcheck disable=SC2034  # step.sh says it
unlike_kaldi="Kaldi's train_mmi.sh refines a GMM on lattices, but ours trains an MLP from a flat \
start. For sequence training from alignments, use steps/train_tdnn.sh."
. "$(dirname "$0")/../utils/step.sh"

train "$@"
