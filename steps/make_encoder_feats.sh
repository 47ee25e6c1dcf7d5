#!/usr/bin/env bash
# Compute a layer of a pretrained encoder for a data dir, and list it in its feats.scp.
#
# Usage: steps/make_encoder_feats.sh [options] DATA [LOG_DIR] [FEATURE_DIR]
set -euo pipefail
encoder_config=/dev/null  # options for compute-encoder-feats, as choose-layer writes them
tool=compute-encoder-feats
. "$(dirname "$0")/../utils/features.sh"

extract_features encoder "$encoder_config" "$@"
