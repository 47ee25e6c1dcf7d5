#!/usr/bin/env bash
# Copy a data dir without the utterances whose text does not fit their audio. OUTPUT/misfits.txt
# lists those.
#
# Usage: steps/screen_data.sh [options] DATA LANG SYSTEM OUTPUT
set -euo pipefail
tool=screen-data spreads=true
. "$(dirname "$0")/../utils/step.sh"

run_tool "$3/log/screen.log" "$3" "$2" "$1" "$4"
