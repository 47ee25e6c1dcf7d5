#!/usr/bin/env bash
# Compute filter bank features for a data dir, and list them in its feats.scp.
#
# Usage: steps/make_fbank.sh [options] DATA [LOG_DIR] [FEATURE_DIR]
set -euo pipefail
fbank_config=conf/fbank.conf  # options for compute-fbank-feats
tool=compute-fbank-feats
. "$(dirname "$0")/../utils/features.sh"

extract_features fbank "$fbank_config" "$@"
