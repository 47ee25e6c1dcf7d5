#!/usr/bin/env bash
# Compute MFCCs for a data dir, and list them in its feats.scp.
#
# Usage: steps/make_mfcc.sh [options] DATA [LOG_DIR] [FEATURE_DIR]
set -euo pipefail
mfcc_config=conf/mfcc.conf  # options for compute-mfcc-feats
tool=compute-mfcc-feats
. "$(dirname "$0")/../utils/features.sh"

extract_features mfcc "$mfcc_config" "$@"
