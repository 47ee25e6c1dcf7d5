#!/usr/bin/env bash
# Combine two systems on one tree, with the weight that is best on a dev set.
#
# Usage: steps/combine.sh [options] FIRST SECOND LANG DEV SYSTEM
set -euo pipefail
tool=combine-systems
. "$(dirname "$0")/../utils/step.sh"

train "$@"
