#!/usr/bin/env bash
# Train a time-delay network by lattice-free MMI. With its class priors it is a hybrid system.
#
# Usage: steps/train_tdnn.sh [options] DATA LANG ALIGNMENTS SYSTEM
set -euo pipefail
tool=train-tdnn
. "$(dirname "$0")/../utils/step.sh"

train "$@"
