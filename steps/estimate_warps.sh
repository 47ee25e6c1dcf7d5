#!/usr/bin/env bash
# Write a data dir's spk2warp. Features that are made after this are warped by it.
#
# Usage: steps/estimate_warps.sh [options] DATA MODELS
set -euo pipefail
tool=estimate-warps
. "$(dirname "$0")/../utils/step.sh"
data=$1 models=$2

discard "$data/spk2warp"
run_tool "$data/log/estimate_warps.log" --write-description="$data/warps.json" \
  "$models" "$data" "ark,t:$data/spk2warp"
outputs record "$data/spk2warp"
