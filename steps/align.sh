#!/usr/bin/env bash
# Align a data dir with any system, writing ALIGNMENTS/ali.scp.
#
# Usage: steps/align.sh [options] DATA LANG SYSTEM ALIGNMENTS
set -euo pipefail
. "$(dirname "$0")/../utils/aligning.sh"

align "$@"
