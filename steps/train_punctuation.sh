#!/usr/bin/env bash
# Learn a corpus's capitals and punctuation, with the pauses that a system finds, for a lang dir.
#
# Usage: steps/train_punctuation.sh [options] DATA LANG SYSTEM WRITTEN OUTPUT_LANG
set -euo pipefail
tool=train-punctuation
. "$(dirname "$0")/../utils/step.sh"

run_tool "$3/log/punctuation.log" "$3" "$2" "$1" "$4" "$5"
