#!/usr/bin/env bash
# Train an MLP on aligned frames. With its class priors it is a hybrid system.
#
# Usage: steps/train_mlp.sh [options] DATA LANG ALIGNMENTS SYSTEM
set -euo pipefail
tool=train-mlp spreads=cluster
. "$(dirname "$0")/../utils/step.sh"

train "$@"
