#!/usr/bin/env bash
# Keep some layers of a pretrained encoder, in a folder that is quick on a CPU.
#
# Usage: steps/compact_encoder.sh [options] MODEL FOLDER
set -euo pipefail
tool=compact-encoder
. "$(dirname "$0")/../utils/step.sh"

run_jobs "$2.log" "$tool" ${tool_options[@]+"${tool_options[@]}"} "$@"
