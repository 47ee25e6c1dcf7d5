#!/usr/bin/env bash
# Bahaadini et al. (2014): a KL-HMM adapts to accented speech. Do sparse posteriors help it?
#
# Usage: egs/hiwire/run.sh [options]
#
# conf/hiwire/DATASET.conf overrides the sizes below. Lists are separated by commas or spaces.
set -euo pipefail
dataset=hiwire                # custom for your own speech, or another folder of local/
estimator=                    # system whose posteriors to take, from any recipe, or pretrained:NAME
layer=                        # layer of the pretrained encoder; by default the best on dev
# shellcheck disable=SC2034  # train_on_encoder reads it
encoder_epochs=8              # epochs of the small MLP on the encoder's layer
unadapted=true                # also decode with it as it is; false if it lacks the lexicon's phones
classes=phones                # the estimator's states, or their sums by phone as in the paper
tied_states=200,400,800       # tied states of the KL-HMMs, two rows for each number
min_frames=20                 # fewest training frames in a tied state of a KL-HMM
iterations=3                  # iterations of Viterbi-EM for the lexical models
score=kl                      # local score on plain posteriors; sparse ones have zeros, and take rkl
atoms=800                     # tied states whose means are the dictionary
penalty=0.8                   # penalty on the l1 norm of a code
norm=l2                       # norm to which atoms are scaled; with l1 the penalty has no effect
prune=0.0003                  # posteriors below this are 0 to the solver, which speeds it up
feature_config=conf/plp.conf  # options for compute-plp-feats
mono_gaussians=1000           # Gaussians in the monophone GMM
gmm_states=400                # tied states of the triphone GMM
gaussians=3000                # Gaussians in the triphone GMM
estimator_minutes=20          # least speech to train an estimator on, without --estimator
hidden_units=256              # units in each layer of the estimator
epochs=6                      # epochs of the estimator's training
beam=16                       # beam of the search
max_active=7000               # most paths in the search
tuning_max_active=7000        # most paths that the search keeps while tuning on dev
. "$(dirname "$0")/../../utils/recipe.sh"
require_choices unadapted true false
require_choices classes phones states
require_numbers tied_states
[ -n "$tied_states" ] || die "--tied-states needs a value."

sets=data posteriors=exp/hybrid_ci hybrids=(exp/hybrid_ci)
if [ -n "$encoder" ]; then
  sets=data/estimator posteriors=exp/hybrid_pretrained hybrids=(exp/hybrid_pretrained)
elif [ -n "$estimator" ]; then
  sets=data/estimator posteriors=exp/estimator hybrids=()
  if [ "$unadapted" = true ]; then hybrids=(exp/hybrid_unadapted); fi
fi
plain=() sparse=() mark=${encoder:+_pretrained}
for states in ${tied_states//,/ }; do
  plain+=("exp/klhmm_plain_$states$mark") sparse+=("exp/klhmm_sparse_$states$mark")
done
lexical=(--min-frames "$min_frames" --iterations "$iterations")

if stage 1 "Prepare the data, the lexicon and the grammar"; then
  prepare_data
fi

if stage 2 "Compute PLP features, and those of the estimator"; then
  make_features plp "$feature_config"
  if [ -z "$estimator" ]; then
    require_minutes "$estimator_minutes" data/train
  elif [ -z "$encoder" ]; then
    borrow_estimator "$estimator"
    if [ "$unadapted" = true ]; then
      once copy-system exp/estimator data/lang exp/hybrid_unadapted ||
        die "or leave that baseline out with --unadapted false."
    fi
  fi
fi

if stage 3 "Train the GMMs, and an estimator unless it is given"; then
  train_gmms data/train "$mono_gaussians" "$gmm_states" "$gaussians"
  if [ -z "$estimator" ]; then train_hybrid_ci data/train "$hidden_units" "$epochs"; fi
  if [ -n "$encoder" ]; then train_on_encoder exp/gmm_tri; fi
fi

if stage 4 "Train KL-HMMs on the plain posteriors"; then
  for system in "${plain[@]}"; do
    step train_klhmm "${lexical[@]}" --score "$score" --tied-states "${system//[!0-9]/}" \
      --classes "$classes" $sets/train data/lang $posteriors exp/gmm_tri_ali "$system"
  done
  step align $sets/train data/lang "${plain[0]}" exp/klhmm_ali
fi

if stage 5 "Code the posteriors over the means of tied states"; then
  step grow_tree --criterion entropy --tied-states "$atoms" --min-frames "$min_frames" \
    --classes "$classes" $sets/train data/lang $posteriors exp/klhmm_ali exp/means
  step learn_dictionary --method means --tree exp/means --norm "$norm" --seed "$seed" \
    --classes "$classes" $sets/train data/lang $posteriors exp/klhmm_ali exp/means
  for name in train dev test; do
    step sparse_code --solver kl --penalty "$penalty" --prune "$prune" --tolerance 0.01 \
      --classes "$classes" "$sets/$name" $posteriors exp/means "data/sparse/$name"
  done
fi

if stage 6 "Train KL-HMMs on the sparse posteriors"; then
  for system in "${sparse[@]}"; do
    step train_klhmm "${lexical[@]}" --score rkl --tied-states "${system//[!0-9]/}" \
      data/sparse/train data/lang none exp/klhmm_ali "$system"
  done
fi

if stage 7 "Tune each system on dev, then decode dev and test"; then
  search=(data/lang --beam "$beam" --max-active "$max_active" --tuning-max-active "$tuning_max_active")
  evaluate exp/gmm_tri data "${search[@]}"
  for system in ${hybrids[@]+"${hybrids[@]}"} "${plain[@]}"; do evaluate "$system" $sets "${search[@]}"; done
  for system in "${sparse[@]}"; do evaluate "$system" data/sparse "${search[@]}"; done
fi

if stage 8 "Score, and plot the errors for each number of states"; then
  show-results data exp/results.tsv exp/gmm_tri ${hybrids[@]+"${hybrids[@]}"} \
    "${plain[@]}" "${sparse[@]}"
  plot-sweep --x-label "tied states" exp/results.tsv exp/states.png
fi
finish
