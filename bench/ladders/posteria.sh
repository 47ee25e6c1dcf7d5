#!/usr/bin/env bash
# From audio to a scored speaker-adapted GMM with our steps, in two jobs.
#
# Usage: posteria.sh LEAVES GAUSSIANS, in a folder that bench/kaldi.py has prepared
#
# As in our recipes, LDA follows the monophones at once.
set -euo pipefail
# shellcheck source=../../path.sh
. "$(dirname "$0")/../../path.sh"
sizes=(--nj 2 --min-frames 50 "$1" "$2")

for name in train dev test; do
  make_mfcc.sh --nj 2 --mfcc-config mfcc.conf data/$name
  compute_cmvn_stats.sh data/$name
done
subset_data_dir.sh --utt-list data/short/utt2spk data/train data/short
train_mono.sh --nj 2 data/short data/lang mono
align_si.sh --nj 2 data/train data/lang mono mono_ali
echo "$SECONDS s: monophones"

train_lda_mllt.sh --iterations 15 "${sizes[@]}" data/train data/lang mono_ali lda
align_si.sh --nj 2 data/train data/lang lda lda_ali
echo "$SECONDS s: LDA and MLLT"

train_sat.sh --iterations 20 "${sizes[@]}" data/train data/lang lda_ali sat
echo "$SECONDS s: fMLLR"

mkgraph.sh data/lang sat sat/graph
echo "$SECONDS s: graph"

decode_fmllr.sh --nj 2 sat/graph data/dev sat/dev
decode_fmllr.sh --nj 2 --skip-scoring true sat/graph data/test sat/test
IFS=_ read -r _ weight penalty < <(cd sat/dev && grep WER wer_* | best_wer.sh | awk '{ print $NF }')
for name in dev test; do
  mkdir -p $name
  score-lattices --max-lmwt=0 --lm-weight="$weight" --insertion-penalty="$penalty" \
    --write-words=ark,t:$name/hyp.txt data/$name sat/$name
done
echo "$SECONDS s: decoding, with LM weight $weight and penalty $penalty"
