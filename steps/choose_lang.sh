#!/usr/bin/env bash
# Copy the lang dir with which a system does best on a dev set, in words and in characters.
#
# Usage: steps/choose_lang.sh [options] DEV SYSTEM OUTPUT LANG...
set -euo pipefail
tool=choose-lang
. "$(dirname "$0")/../utils/step.sh"

run_tool "$2/log/choose_lang.log" "$2" "$1" "${@:3}"
