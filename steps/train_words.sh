#!/usr/bin/env bash
# Make a recogniser of isolated words from examples, on the posteriors of the system ESTIMATOR.
#
# Usage: steps/train_words.sh [options] DATA ESTIMATOR SYSTEM
set -euo pipefail
tool=train-words
. "$(dirname "$0")/../utils/step.sh"

train "$@"
