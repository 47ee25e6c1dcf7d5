#!/usr/bin/env bash
# Bahaadini et al. (2014) and Dighe et al. (2016): isolated words from a few examples of each.
#
# Usage: egs/phonebook/run.sh [options]
#
# conf/phonebook/DATASET.conf overrides the sizes below. Lists are separated by commas or spaces.
set -euo pipefail
dataset=phonebook                 # custom for your own speech, or another folder of local/
shots=1                           # examples of each word; a given training set is kept whole without it
estimator=                        # system whose posteriors to take, from any recipe, or pretrained:NAME
layer=                            # layer of the pretrained encoder; by default the best on dev
distances=kl,rkl,skl,sp,bhattacharyya,cosine  # local distances of DTW, a row each
rivals=0                          # rival words in DTW's local scaling, such as 0.15; the papers have none
fused_distance=skl                # the distance whose DTW is fused with the sparse systems
solvers=kl,lasso                  # solvers of the sparse word posteriors
contexts=0,2,5,10,15              # pooled frames on each side for the sparse systems, a row each
methods=exemplars,mod,online,ksvd,nmf  # dictionaries for least reconstruction error, a row each
dictionary_context=10             # pooled frames on each side for the learned dictionaries
atoms=0                           # atoms in each word's learned dictionary; 0 for a quarter of its frames
sizes=3,10,25,50                  # percentages of a word's frames, a row each of learned and of drawn atoms
classes=phones                    # the estimator's states, or their sums by phone
pool=2                            # frames that are averaged into one
trim=0.8                          # P(speech) that a word's frames average; 0 keeps the silence
prune=0.02                        # posteriors below this are 0 to both solvers, which speeds up the KL one
roots=false                       # the Lasso codes the posteriors' square roots, as the papers' does not
feature_config=conf/plp.conf      # options for compute-plp-feats, without --estimator
estimator_minutes=20              # least speech to train an estimator on
mono_gaussians=1000               # Gaussians in the monophone GMM that aligns the estimator's speech
gmm_states=400                    # tied states of the triphone GMM
gaussians=3000                    # Gaussians in the triphone GMM
hidden_units=256                  # units in each layer of the estimator
epochs=6                          # epochs of the estimator's training
. "$(dirname "$0")/../../utils/recipe.sh"
require_integer 1 shots
mark=${encoder:+_pretrained}
if [ -n "$encoder" ]; then # its layer is matched as it is, so nothing that needs posteriors applies
  [[ $given_options == *" distances "* ]] || distances=cosine fused_distance=cosine
  [[ $given_options == *" solvers "* ]] || solvers= # the Lasso is slow on frames so dense
  [[ $given_options == *" contexts "* ]] || contexts=2,5
  [[ $given_options == *" methods "* ]] || methods=
  [[ $given_options == *" dictionary_context "* ]] || dictionary_context=5
  [[ $given_options == *" sizes "* ]] || sizes=
  [[ $given_options == *" rivals "* ]] || rivals=0.15
  roots=false
fi
[ -z "$train_minutes" ] || die "this recipe counts its examples: give --shots, not --train-minutes."
require_choices distances kl rkl skl sp bhattacharyya cosine
require_choices solvers kl lasso
require_choices methods exemplars mod online ksvd nmf
require_numbers contexts
require_numbers sizes
[[ -z $solvers || (-n $contexts && " ${distances//,/ } " == *" $fused_distance "*) ]] ||
  die "--solvers needs --contexts, and --distances must include $fused_distance."
[ -n "$distances" ] || die "--distances needs a value."

sets=data posteriors=exp/hybrid_ci
if [ -n "$estimator" ]; then sets=data/estimator posteriors=exp/estimator; fi
if [ -n "$encoder" ]; then posteriors=features; fi
dtw=() sweep=() over_contexts=() fused=() learned=()
for distance in ${distances//,/ }; do dtw+=("exp/dtw_$distance$mark"); done
for solver in ${solvers//,/ }; do
  for context in ${contexts//,/ }; do sweep+=("exp/sparse_${solver}_$context$mark"); done
  over_contexts+=("exp/combined_$solver$mark")
done
if [ -n "$solvers" ]; then fused=("${over_contexts[@]}" "exp/combined_dtw$mark"); fi
for method in ${methods//,/ }; do learned+=("exp/sparse_$method$mark"); done
for percent in ${sizes//,/ }; do learned+=(exp/sparse_{online,exemplars}_"$percent$mark"); done

# recognise SYSTEM [OPTION...]: make it from the examples, then decode dev and test.
recognise() {
  step train_words --classes "$classes" --pool "$pool" --trim "$trim" --seed "$seed" "${@:2}" \
    $sets/train $posteriors "$1"
  step decode_words "$1" $sets/dev $sets/test
}

# recognise_sparsely SYSTEM kl|lasso [OPTION...]
recognise_sparsely() {
  local coding=(--penalty 0.1 --roots "$roots")
  [ -n "$encoder" ] || coding+=(--prune "$prune")
  if [ "$2" = kl ]; then coding=(--penalty 0.8 --prune "$prune"); fi
  recognise "$1" --solver "$2" "${coding[@]}" --tolerance 0.03 "${@:3}"
}

if stage 1 "Prepare the data, and draw the examples"; then
  prepare_data
  if [ -f data/clips/utt2spk ]; then
    once draw-examples --shots "$shots" --seed "$seed" data/clips data
  elif [[ $given_options == *" shots "* ]]; then
    once subset_data_dir.sh --utt-list data/train/utt2spk data/train data/background
    once subset_data_dir.sh --per-text "$shots" --seed "$seed" data/train data/train
  fi
fi

if stage 2 "Compute the estimator's features, and train one unless it is given"; then
  if [ -n "$encoder" ]; then
    encode --isolated true
  elif [ -n "$estimator" ]; then
    borrow_estimator "$estimator"
  else
    speech=data/train
    make_features plp "$feature_config"
    if [ -f data/background/utt2spk ]; then
      speech=data/background
      make_features plp "$feature_config" data background
    fi
    require_minutes "$estimator_minutes" $speech
    train_gmms $speech "$mono_gaussians" "$gmm_states" "$gaussians"
    train_hybrid_ci $speech "$hidden_units" "$epochs"
  fi
fi

if stage 3 "Match templates by DTW"; then
  for distance in ${distances//,/ }; do
    recognise "exp/dtw_$distance$mark" --distance "$distance" --rivals "$rivals"
  done
fi

if stage 4 "Recover sparse word posteriors over all examples' frames"; then
  for system in ${sweep[@]+"${sweep[@]}"}; do
    row=${system#exp/sparse_} row=${row%"$mark"}
    recognise_sparsely "$system" "${row%_*}" --matcher posteriors --context "${row#*_}" \
      --method exemplars --atoms 0
  done
fi

if stage 5 "Learn a dictionary for each word, and take the least reconstruction error"; then
  for system in ${learned[@]+"${learned[@]}"}; do
    row=${system#exp/sparse_} row=${row%"$mark"} method=${row%_*}
    case $row in
      *_*) size=(--atoms 0 --percent "${row#*_}") ;;
      exemplars) size=(--atoms 0) ;;
      *) size=(--atoms "$atoms" --percent 25) ;;
    esac
    recognise_sparsely "$system" "$([ "$method" = nmf ] && echo kl || echo lasso)" \
      --matcher error --context "$dictionary_context" --method "$method" "${size[@]}"
  done
fi

if stage 6 "Fuse the contexts, then those with DTW"; then
  for solver in ${solvers//,/ }; do
    parts=()
    for context in ${contexts//,/ }; do parts+=("exp/sparse_${solver}_$context$mark"); done
    once fuse-words $sets "exp/combined_$solver$mark" "${parts[@]}"
  done
  [ -z "$solvers" ] ||
    once fuse-words $sets "exp/combined_dtw$mark" "exp/dtw_$fused_distance$mark" "${over_contexts[@]}"
fi

if stage 7 "Score, and plot the errors for each context and size"; then
  show-results data exp/results.tsv "${dtw[@]}" ${sweep[@]+"${sweep[@]}"} \
    ${learned[@]+"${learned[@]}"} ${fused[@]+"${fused[@]}"}
  [ -z "$solvers" ] || plot-sweep --stems sparse_kl,sparse_lasso \
    --x-label "frames on each side, each the mean of $pool" exp/results.tsv exp/contexts.png
  [ -z "$sizes" ] || plot-sweep --stems sparse_online,sparse_exemplars \
    --x-label "atoms, in % of a word's frames" exp/results.tsv exp/sizes.png
  plot-lengths $sets/test exp/lengths.png
fi
finish
