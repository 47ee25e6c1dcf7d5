#!/usr/bin/env bash
# Write OUT/questions.txt, sets of phones that sound alike, for trees that must ask the same questions.
#
# Usage: steps/cluster_phones.sh [options] DATA LANG ALIGNMENTS OUT
set -euo pipefail
tool=cluster-phones spreads=true
. "$(dirname "$0")/../utils/step.sh"

train "$@"
