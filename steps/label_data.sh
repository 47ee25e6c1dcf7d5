#!/usr/bin/env bash
# Copy the utterances that a tuned system is surest of, with its words as their text.
#
# Usage: steps/label_data.sh [options] DATA SYSTEM OUTPUT
set -euo pipefail
tool=label-data
. "$(dirname "$0")/../utils/step.sh"

run_tool "$3/log/label.log" "$2" "$1" "$3"
