#!/usr/bin/env bash
# Make a dictionary of the posteriors of the system ESTIMATOR, writing DIR/dictionary.ark.
#
# Usage: steps/learn_dictionary.sh [options] DATA LANG ESTIMATOR ALIGNMENTS DIR
set -euo pipefail
tool=learn-dictionary
. "$(dirname "$0")/../utils/step.sh"

run_tool "$5/log/learn.log" "${@:1:4}" "ark:$5/dictionary.ark"
