#!/usr/bin/env bash
# Train a speaker-adapted triphone GMM-HMM. Its data dirs then need steps/adapt.sh, which
# align_fmllr.sh and decode_fmllr.sh run themselves. The second form is Kaldi's, and takes the
# features of the system that align_si.sh or align_fmllr.sh aligned with.
#
# Usage: steps/train_sat.sh [options] DATA LANG ALIGNMENTS SYSTEM
#    or: steps/train_sat.sh [options] LEAVES GAUSSIANS DATA LANG ALIGNMENTS SYSTEM
set -euo pipefail
tool=train-sat
. "$(dirname "$0")/../utils/gmm_step.sh"

train_tied "$@"
