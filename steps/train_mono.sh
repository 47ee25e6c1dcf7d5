#!/usr/bin/env bash
# Train a monophone GMM-HMM from a flat start.
#
# Usage: steps/train_mono.sh [options] DATA LANG SYSTEM
set -euo pipefail
tool=train-mono spreads=true
. "$(dirname "$0")/../utils/step.sh"

train "$@"
