#!/usr/bin/env bash
# From audio to a scored KL-HMM. Does it beat hybrid decoding of the same posteriors?
#
# Usage: egs/quickstart/run.sh [options]
#
# conf/quickstart/DATASET.conf overrides the sizes below.
set -euo pipefail
dataset=synthetic           # custom for your own speech, or another folder of local/
mfcc_config=conf/mfcc.conf  # options for compute-mfcc-feats
gaussians=1000              # Gaussians in the monophone GMM
hidden_layers=3             # hidden layers of the MLP
hidden_units=256            # units in each layer of the MLP
epochs=8                    # epochs of the MLP's training
warp=0.08                   # greatest random frequency warp in MLP training
mlp_states=350              # tied states that the MLP tells apart; 0 for monophone states
tied_states=700             # tied states of the KL-HMM
score=kl                    # local score of the KL-HMM: kl, rkl or skl
compare_priors=false        # also decode the hybrid without its priors, and the KL-HMM with them
adapt=true                  # also train the speaker-adapted systems, gmm_sat and klhmm_sat
gmm_states=400              # tied states of their triphone GMMs
sat_gaussians=3000          # Gaussians in the GMMs of LDA and of speaker-adapted training
estimator=                  # pretrained:NAME, a wav2vec2 or Whisper encoder, for two more systems
layer=                      # layer of the pretrained encoder; by default the best on dev
# shellcheck disable=SC2034  # train_on_encoder reads it
encoder_epochs=8            # epochs of the small MLP on the encoder's layer
. "$(dirname "$0")/../../utils/recipe.sh"
[[ -z $estimator || -n $encoder ]] ||
  die "--estimator takes pretrained:NAME here. egs/rm/run.sh takes a trained system."
plain=(exp/gmm_mono exp/hybrid exp/klhmm) adapted=() pretrained=() aligner=exp/gmm_mono
if [ -n "$encoder" ]; then pretrained=(exp/hybrid_pretrained exp/klhmm_pretrained); fi
if [ "$compare_priors" = true ]; then
  [ "$score" = kl ] || die "--compare-priors is for --score kl."
  plain+=(exp/hybrid_no_priors exp/klhmm_priors)
fi
if [ "$adapt" = true ]; then adapted=(exp/gmm_sat exp/hybrid_sat exp/klhmm_sat); fi
mlp=(--hidden-layers "$hidden_layers" --hidden-units "$hidden_units" --epochs "$epochs"
  --warp "$warp" --tied-states "$mlp_states" --seed "$seed")
klhmm=(--tied-states "$tied_states" --score "$score")

if stage 1 "Prepare the data, the lexicon and the language model"; then
  prepare_data
fi

if stage 2 "Compute MFCCs and each speaker's statistics"; then
  make_features mfcc "$mfcc_config"
fi

if stage 3 "Train GMMs from a flat start, and align with them"; then
  step train_mono --gaussians "$gaussians" --seed "$seed" data/train data/lang exp/gmm_mono
  step align data/train data/lang exp/gmm_mono exp/gmm_mono_ali
  if [ "$adapt" = true ]; then train_adapted_gmm exp/gmm_mono_ali "$gmm_states" "$sat_gaussians"; fi
fi

if stage 4 "Train an MLP to estimate posteriors"; then
  step train_mlp "${mlp[@]}" data/train data/lang exp/gmm_mono_ali exp/hybrid
  if [ "$adapt" = true ]; then
    step train_mlp "${mlp[@]}" --features-of exp/gmm_sat \
      data/train data/lang exp/gmm_sat_ali exp/hybrid_sat
  fi
  if [ -n "$encoder" ]; then train_on_encoder $aligner; fi
fi

if stage 5 "Tie triphone states and fit a KL-HMM to those posteriors"; then
  step train_klhmm "${klhmm[@]}" data/train data/lang exp/hybrid exp/gmm_mono_ali exp/klhmm
  if [ "$compare_priors" = true ]; then
    once copy-system --prior-scale 0 exp/hybrid data/lang exp/hybrid_no_priors
    once copy-system --prior-scale 1 exp/klhmm data/lang exp/klhmm_priors
  fi
  if [ "$adapt" = true ]; then
    step train_klhmm "${klhmm[@]}" data/train data/lang exp/hybrid_sat exp/gmm_sat_ali exp/klhmm_sat
  fi
  if [ -n "$encoder" ]; then
    step train_klhmm "${klhmm[@]}" data/estimator/train data/lang exp/hybrid_pretrained \
      ${aligner}_ali exp/klhmm_pretrained
  fi
fi

if stage 6 "Tune each system on dev, then decode dev and test"; then
  for system in "${plain[@]}"; do evaluate "$system" data data/lang; done
  if [ "$adapt" = true ]; then
    for name in dev test; do
      step adapt "data/$name" data/lang exp/gmm_sat "exp/klhmm/decode_$name/hyp.txt"
    done
    for system in "${adapted[@]}"; do evaluate "$system" data data/lang; done
  fi
  for system in ${pretrained[@]+"${pretrained[@]}"}; do evaluate "$system" data/estimator data/lang; done
fi

if stage 7 "Score"; then
  show-results data exp/results.tsv "${plain[@]}" ${adapted[@]+"${adapted[@]}"} \
    ${pretrained[@]+"${pretrained[@]}"}
fi
finish
