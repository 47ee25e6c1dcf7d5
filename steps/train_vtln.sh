#!/usr/bin/env bash
# Train the models that steps/estimate_warps.sh chooses each speaker's VTLN factor with.
#
# Usage: steps/train_vtln.sh [options] DATA MODELS
set -euo pipefail
tool=train-vtln
. "$(dirname "$0")/../utils/step.sh"

run_tool "$2/log/train.log" "$@"
