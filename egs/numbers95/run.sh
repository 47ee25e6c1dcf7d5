#!/usr/bin/env bash
# Dighe et al. (2016): connected words with a sparse HMM, beside the hybrid on the same MLP.
#
# Usage: egs/numbers95/run.sh [options]
#
# conf/numbers95/DATASET.conf overrides the sizes below. Lists are separated by commas or spaces.
set -euo pipefail
dataset=numbers95               # custom for your own speech, or another folder of local/
dictionaries=word,state         # what has a dictionary of its own
solvers=lasso,group,chilasso    # a row for each with each kind of dictionary
method=online                   # learns the dictionaries: mod, online, ksvd or nmf
word_context=8                  # frames of phone posteriors on each side, for words
word_atoms=30                   # atoms in each word's dictionary
state_context=1                 # frames of state posteriors on each side, for states
state_atoms=10                  # atoms in each state's dictionary
exemplars=                      # frames that a label keeps in place of atoms (default: 33 for each); 0 for no such row
sizes=3,10,100                  # atoms for each word, a row each of learned and of drawn ones
penalty=0.1                     # penalty on the l1 norm of a code
group_penalty=0.4               # penalty on the length of each label's part of a code; much less is slow
weighted=true                   # scale the group penalty by the norm of the label's atoms
roots=false                     # code the posteriors' roots, as the paper does not
degree=4                        # degree of the roots that are taken of the posteriors
sharing=0.9                     # 0 gives each label its own noise variance and Laplace weight
feature_config=conf/mfcc_psf.conf  # options for compute-mfcc-feats
mono_gaussians=1000             # Gaussians in the monophone GMM
gmm_states=400                  # tied states of the triphone GMM, which aligns
gaussians=3000                  # Gaussians in the triphone GMM
hidden_units=256                # units in each layer of the MLP
epochs=10                       # epochs of the MLP's training
prior_scale=0.7                 # factor on the log priors that the hybrid divides by
. "$(dirname "$0")/../../utils/recipe.sh"
require_choices dictionaries word state
require_choices solvers lasso group chilasso
require_choices method mod online ksvd nmf
[ -z "$exemplars" ] || require_integer 0 exemplars
require_numbers sizes
[[ $dictionaries == *word* ]] || sizes=

rows=() systems=()
for unit in ${dictionaries//,/ }; do
  for solver in ${solvers//,/ }; do rows+=("${unit}_$solver"); done
  if [ "$exemplars" != 0 ]; then rows+=("${unit}_exemplars"); fi
done
[ ${#rows[@]} -gt 0 ] || die "--dictionaries and --solvers each need a value."
for size in ${sizes//,/ }; do rows+=(word_{lasso,exemplars}_"$size"); done
for row in "${rows[@]}"; do systems+=("exp/sparse_$row"); done

# use word|state: set what differs between the two kinds of dictionary.
use() {
  if [ "$1" = word ]; then
    lang=data/lang_words alignments=exp/klhmm_words_ali classes=phones
    context=$word_context atoms=$word_atoms
  else
    lang=data/lang alignments=exp/hybrid_ci_ali classes=states
    context=$state_context atoms=$state_atoms
  fi
  inputs=(--unit "$1" --classes "$classes" --penalty "$penalty" --roots "$roots" --degree "$degree"
    data/train "$lang" exp/hybrid_ci "$alignments")
}

if stage 1 "Prepare the data, the lexicon and the language model"; then
  prepare_data
fi

if stage 2 "Compute python_speech_features' MFCCs and each speaker's statistics"; then
  make_features mfcc "$feature_config"
fi

if stage 3 "Train GMMs to align with, then the MLP"; then
  train_gmms data/train "$mono_gaussians" "$gmm_states" "$gaussians"
  train_hybrid_ci data/train "$hidden_units" "$epochs" --prior-scale "$prior_scale"
fi

if stage 4 "Find the frames of each state, and of each word"; then
  step align data/train data/lang exp/hybrid_ci exp/hybrid_ci_ali
  if [[ $dictionaries == *word* ]]; then
    make_lang words data/lang_words
    step convert_alignments data/train data/lang exp/hybrid_ci_ali data/lang_words exp/words_ali
    step train_klhmm --tied-states 0 --iterations 1 \
      data/train data/lang_words exp/hybrid_ci exp/words_ali exp/klhmm_words
    step align data/train data/lang_words exp/klhmm_words exp/klhmm_words_ali
  fi
fi

# learn METHOD ATOMS DICTIONARY
learn() {
  step learn_dictionary --method "$1" --context "$context" --atoms "$2" --seed "$seed" "${inputs[@]}" "$3"
}

if stage 5 "Learn the dictionaries, and collect exemplars"; then
  for unit in ${dictionaries//,/ }; do
    use "$unit"
    learn "$method" "$atoms" "exp/atoms_$unit"
    # The paper's dictionaries are 3% of its collection.
    [ "$exemplars" = 0 ] || learn exemplars "${exemplars:-$((100 * atoms / 3))}" "exp/exemplars_$unit"
  done
  use word
  for size in ${sizes//,/ }; do
    learn "$method" "$size" "exp/atoms_word_$size"
    learn exemplars "$size" "exp/exemplars_word_$size"
  done
fi

if stage 6 "Make a sparse HMM for each dictionary and solver"; then
  for row in "${rows[@]}"; do
    IFS=_ read -r unit solver size <<<"$row"
    use "$unit"
    dictionary=exp/atoms_$unit${size:+_$size}
    if [ "$solver" = exemplars ]; then solver=lasso dictionary=${dictionary/atoms/exemplars}; fi
    step train_sparse_hmm --solver "$solver" --group-penalty "$group_penalty" --weighted "$weighted" \
      --sharing "$sharing" \
      --tolerance "$([ "$solver" = lasso ] && echo 0.01 || echo 0.03)" --max-utterances 100 \
      "${inputs[@]}" "$dictionary" "exp/sparse_$row"
  done
fi

if stage 7 "Tune each system on dev, then decode dev and test"; then
  evaluate exp/hybrid_ci data data/lang
  for row in "${rows[@]}"; do
    use "${row%%_*}"
    evaluate "exp/sparse_$row" data "$lang"
  done
fi

if stage 8 "Score, and plot the errors for each size"; then
  show-results data exp/results.tsv exp/hybrid_ci "${systems[@]}"
  [ -z "$sizes" ] || plot-sweep --x-label "atoms for each word" exp/results.tsv exp/sizes.png
fi
finish
