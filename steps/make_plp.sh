#!/usr/bin/env bash
# Compute PLP features for a data dir, and list them in its feats.scp.
#
# Usage: steps/make_plp.sh [options] DATA [LOG_DIR] [FEATURE_DIR]
set -euo pipefail
plp_config=conf/plp.conf  # options for compute-plp-feats
tool=compute-plp-feats
. "$(dirname "$0")/../utils/features.sh"

extract_features plp "$plp_config" "$@"
