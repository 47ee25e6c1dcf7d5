#!/usr/bin/env bash
# Train a monophone GMM-HMM from a flat start.
#
# Usage: steps/train_mono.sh [options] DATA LANG SYSTEM
set -euo pipefail
totgauss=  # Kaldi's name for --gaussians
tool=train-mono
. "$(dirname "$0")/../utils/gmm_step.sh"

tool_options+=(${totgauss:+--gaussians="$totgauss"})
train "$@"
