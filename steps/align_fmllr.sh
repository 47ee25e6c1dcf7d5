#!/usr/bin/env bash
# Adapt each speaker to a system from train_sat.sh, and align. Any other system aligns unadapted.
# ALIGNMENTS gets a copy of the model, and in its folder data a copy of DATA with the transforms.
#
# Usage: steps/align_fmllr.sh [options] DATA LANG SYSTEM ALIGNMENTS
set -euo pipefail
. "$(dirname "$0")/../utils/aligning.sh"
data=$1

if [ -f "$3/unadapted/final.npz" ]; then
  check_options
  data=$4/data
  adapt_copy "$1" "$2" "$3" "$1/text" "$data"
fi
align "$data" "$2" "$3" "$4"
put_copy "$3/final.npz" "$4/final.npz"
