#!/usr/bin/env bash
# From audio to a scored KL-HMM. Does it beat hybrid decoding of the same posteriors?
#
# Usage: egs/quickstart/run.sh [options]
#
# conf/quickstart/DATASET.conf overrides the sizes below.
set -euo pipefail
dataset=synthetic           # a folder of local/
mfcc_config=conf/mfcc.conf  # options for compute-mfcc-feats
gaussians=1000              # in the monophone GMM
hidden_layers=3             # in the MLP
hidden_units=256            # in each hidden layer
epochs=8                    # of MLP training
warp=0.08                   # greatest random frequency warp in MLP training
mlp_states=350              # tied states that the MLP tells apart; 0 for monophone states
tied_states=700             # in the KL-HMM
score=kl                    # of the KL-HMM: kl, rkl or skl
. "$(dirname "$0")/../../utils/recipe.sh"
systems=(exp/gmm_mono exp/hybrid exp/klhmm)

if stage 1 "Prepare the data, the lexicon and the language model"; then
  prepare_data
fi

if stage 2 "Compute MFCCs and each speaker's statistics"; then
  make_features mfcc "$mfcc_config"
fi

if stage 3 "Train a monophone GMM from a flat start, and align with it"; then
  step train_mono --gaussians "$gaussians" --seed "$seed" data/train data/lang exp/gmm_mono
  step align data/train data/lang exp/gmm_mono exp/gmm_mono_ali
fi

if stage 4 "Train an MLP to estimate posteriors"; then
  step train_mlp --hidden-layers "$hidden_layers" --hidden-units "$hidden_units" \
    --epochs "$epochs" --warp "$warp" --tied-states "$mlp_states" --seed "$seed" \
    data/train data/lang exp/gmm_mono_ali exp/hybrid
fi

if stage 5 "Tie triphone states and fit a KL-HMM to those posteriors"; then
  step train_klhmm --tied-states "$tied_states" --score "$score" \
    data/train data/lang exp/hybrid exp/gmm_mono_ali exp/klhmm
fi

if stage 6 "Tune each system on dev, then decode dev and test"; then
  for system in "${systems[@]}"; do evaluate "$system" data data/lang; done
fi

if stage 7 "Score"; then
  show-results data exp/results.tsv "${systems[@]}"
fi
