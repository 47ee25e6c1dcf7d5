#!/usr/bin/env bash
# Compute the frames of a compact encoder for a data dir, and list them in its feats.scp.
#
# Usage: steps/make_compact_feats.sh [options] DATA [LOG_DIR] [FEATURE_DIR]
set -euo pipefail
tool=compute-compact-feats
. "$(dirname "$0")/../utils/features.sh"

extract_features compact /dev/null "$@"
