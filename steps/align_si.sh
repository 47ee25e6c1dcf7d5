#!/usr/bin/env bash
# Align without adapting to speakers. As in Kaldi, ALIGNMENTS gets a copy of the model.
#
# Usage: steps/align_si.sh [options] DATA LANG SYSTEM ALIGNMENTS
set -euo pipefail
. "$(dirname "$0")/../utils/aligning.sh"
system=$3

if [ -f "$3/unadapted/final.npz" ]; then system=$3/unadapted; fi
align "$1" "$2" "$system" "$4"
put_copy "$3/final.npz" "$4/final.npz"
