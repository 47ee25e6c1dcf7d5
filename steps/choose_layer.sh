#!/usr/bin/env bash
# Find the layer of a pretrained encoder that does best on dev, and write CHOICE/features.conf.
#
# Usage: steps/choose_layer.sh [options] DATA DEV CHOICE
set -euo pipefail
tool=choose-layer
. "$(dirname "$0")/../utils/step.sh"

run_tool "$3/log/choose.log" "$1" "$2" "$3/features.conf"
