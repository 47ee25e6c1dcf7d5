#!/usr/bin/env bash
# Tie triphone states on the posteriors of the system ESTIMATOR.
#
# Usage: steps/grow_tree.sh [options] DATA LANG ESTIMATOR ALIGNMENTS TREE
set -euo pipefail
tool=grow-tree spreads=true
. "$(dirname "$0")/../utils/step.sh"

train "$@"
