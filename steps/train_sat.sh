#!/usr/bin/env bash
# Train a speaker-adapted triphone GMM-HMM. Its data dirs then need steps/adapt.sh.
#
# Usage: steps/train_sat.sh [options] DATA LANG ALIGNMENTS SYSTEM
set -euo pipefail
tool=train-sat spreads=true
. "$(dirname "$0")/../utils/step.sh"

train "$@"
