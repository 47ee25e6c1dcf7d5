#!/usr/bin/env bash
# Make a sparse HMM from DICTIONARY/dictionary.ark.
#
# Usage: steps/train_sparse_hmm.sh [options] DATA LANG ESTIMATOR ALIGNMENTS DICTIONARY SYSTEM
set -euo pipefail
tool=train-sparse-hmm spreads=true
. "$(dirname "$0")/../utils/step.sh"

train "${@:1:4}" "ark:$5/dictionary.ark" "$6"
