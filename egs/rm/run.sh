#!/usr/bin/env bash
# Rasipuram and Magimai-Doss (2013): does a probabilistic lexical model on a GMM's state
# posteriors beat that GMM?
#
# Usage: egs/rm/run.sh [options]
#
# conf/rm/DATASET.conf overrides the sizes below. Lists are separated by commas or spaces.
set -euo pipefail
dataset="rm"                  # custom for your own speech, or another folder of local/
scores=kl,rkl,skl,sp,tied     # training scores of Table I
contexts=wi,xwrd              # columns of Table I: word-internal untied, cross-word tied
decode_score=sp               # the score that all of Table I decodes with, or "same"
extras=ci,hierarchy,tandem,graphemes  # systems on a context-independent MLP
extra_score=rkl               # local score of the KL-HMMs outside Table I, in training and in decoding
estimator=                    # system whose posteriors to take for all rows, from any recipe
feature_config=conf/plp.conf  # options for compute-plp-feats
mono_gaussians=1000           # Gaussians in the monophone GMM
gmm_states=400                # tied states of the triphone GMM
gaussians=3000                # Gaussians in the triphone GMM
priors=equal                  # priors of the GMM's states, as an estimator: equal or counted
score_scale=1                 # factor on its log-likelihoods before they become posteriors
tied_states=1000              # tied states of the cross-word lexical models
ci_states=                    # tied states of klhmm_ci; by default as many as the GMM has
min_frames=10                 # fewest training frames in a tied state of a KL-HMM
iterations=4                  # iterations of Viterbi-EM for the lexical models
hidden_units=256              # units in each layer of the MLP
epochs=6                      # epochs of the MLP's training
. "$(dirname "$0")/../../utils/recipe.sh"
require_choices scores kl rkl skl sp tied
require_choices extra_score kl rkl skl sp tied
require_choices contexts wi xwrd
require_choices extras ci hierarchy tandem graphemes

# The paper's KL-HMMs are one family of systems. The scalar products are two more.
system_for() {
  case $1 in
    sp) echo "exp/sphmm_$2" ;;
    tied) echo "exp/tied_$2" ;;
    *) echo "exp/klhmm_$1_$2" ;;
  esac
}
wants() { [[ " ${extras//,/ } " == *" $1 "* ]]; }

table=() others=()
for score in ${scores//,/ }; do
  for context in ${contexts//,/ }; do table+=("$(system_for "$score" "$context")"); done
done
if wants ci || wants hierarchy; then others+=(exp/klhmm_ci); fi
if wants hierarchy; then others+=(exp/klhmm_hierarchy); fi
if wants tandem; then others+=(exp/gmm_tandem); fi
if wants graphemes; then others+=(exp/klhmm_graphemes); fi

if [ -n "$estimator" ]; then
  sets=data/estimator gmm=exp/estimator mlp=exp/estimator
else
  sets=data gmm=exp/gmm_tri mlp=exp/hybrid_ci
  if [ -n "$extras" ]; then others=(exp/hybrid_ci "${others[@]}"); fi
fi
lexical=(--tied-states "$tied_states" --min-frames "$min_frames" --iterations "$iterations")

if stage 1 "Prepare the data, the lexicon and the language model"; then
  prepare_data
fi

if stage 2 "Compute PLP features and each speaker's statistics"; then
  make_features plp "$feature_config"
  if [ -n "$estimator" ]; then borrow_estimator "$estimator"; fi
fi

if stage 3 "Train a monophone GMM, then a tied-state triphone GMM"; then
  train_gmms data/train "$mono_gaussians" "$gmm_states" "$gaussians"
fi

if stage 4 "Train the lexical models of Table I on its state posteriors"; then
  for score in ${scores//,/ }; do
    for context in ${contexts//,/ }; do
      step train_klhmm "${lexical[@]}" --score "$score" --decode-score "$decode_score" \
        --word-internal "$([ "$context" = wi ] && echo true || echo false)" \
        --priors "$priors" --score-scale "$score_scale" \
        $sets/train data/lang $gmm exp/gmm_tri_ali "$(system_for "$score" "$context")"
    done
  done
fi

if stage 5 "Train the systems on a context-independent MLP"; then
  if [[ -n $extras && -z $estimator ]]; then
    train_hybrid_ci data/train "$hidden_units" "$epochs"
  fi
  lexical+=(--score "$extra_score")
  if wants ci || wants hierarchy; then
    step train_klhmm "${lexical[@]}" --tied-states "${ci_states:-$gmm_states}" \
      $sets/train data/lang $mlp exp/gmm_tri_ali exp/klhmm_ci
  fi
  if wants hierarchy; then
    step train_klhmm "${lexical[@]}" \
      $sets/train data/lang exp/klhmm_ci exp/gmm_tri_ali exp/klhmm_hierarchy
  fi
  if wants tandem; then
    step train_tandem --tied-states "$gmm_states" --min-frames 50 --gaussians "$gaussians" \
      --iterations 20 --seed "$seed" $sets/train data/lang $mlp exp/gmm_tri_ali exp/gmm_tandem
  fi
  if wants graphemes; then
    make_lang graphemes data/lang_graphemes
    step train_klhmm "${lexical[@]}" $sets/train data/lang_graphemes $mlp none exp/klhmm_graphemes
  fi
fi

if stage 6 "Tune each system on dev, then decode dev and test"; then
  for system in exp/gmm_{mono,tri}; do evaluate "$system" data data/lang; done
  for system in ${table[@]+"${table[@]}"} ${others[@]+"${others[@]}"}; do
    lang=data/lang
    if [ "$system" = exp/klhmm_graphemes ]; then lang=data/lang_graphemes; fi
    evaluate "$system" $sets $lang
  done
fi

if stage 7 "Score"; then
  show-results data exp/results.tsv exp/gmm_{mono,tri} \
    ${table[@]+"${table[@]}"} ${others[@]+"${others[@]}"}
fi
finish
