#!/usr/bin/env bash
# Train a monophone MLP from random weights and transcripts, with no GMM.
#
# Usage: steps/train_mmi.sh [options] DATA LANG SYSTEM
set -euo pipefail
tool=train-mmi
. "$(dirname "$0")/../utils/step.sh"

train "$@"
