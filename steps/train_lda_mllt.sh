#!/usr/bin/env bash
# Train a triphone GMM-HMM on spliced frames, reduced by LDA and rotated by MLLT.
#
# Usage: steps/train_lda_mllt.sh [options] DATA LANG ALIGNMENTS SYSTEM
#    or: steps/train_lda_mllt.sh [options] LEAVES GAUSSIANS DATA LANG ALIGNMENTS SYSTEM
set -euo pipefail
splice_opts=  # as in Kaldi, such as "--left-context=3 --right-context=3"
dim=          # Kaldi's name for --dimension
tool=train-lda-mllt
. "$(dirname "$0")/../utils/gmm_step.sh"

left=4 right=4 # as splice-feats has them
read -r -a words <<<"$splice_opts"
for word in ${words[@]+"${words[@]}"}; do
  case $word in
    --left-context=*) left=${word#*=} ;;
    --right-context=*) right=${word#*=} ;;
    *) die "--splice-opts takes --left-context=N and --right-context=N, not \"$word\"." ;;
  esac
done
[ "$left" = "$right" ] || die "--splice-opts: the contexts are $left and $right. Make them equal."
tool_options+=(${splice_opts:+--context="$left"} ${dim:+--dimension="$dim"})
train_tied "$@"
