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
exemplars=200                   # frames that each label keeps in place of atoms, for Table 2; 0 for no such row
penalty=0.1                     # penalty on the l1 norm of a code
group_penalty=0.7               # penalty on the length of each label's part of a code; much less is slow
weighted=true                   # scale the group penalty by the norm of the label's atoms
roots=true                      # code the posteriors' roots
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
require_integer 0 exemplars

rows=() systems=()
for unit in ${dictionaries//,/ }; do
  for solver in ${solvers//,/ }; do rows+=("${unit}_$solver"); done
  if [ "$exemplars" -gt 0 ]; then rows+=("${unit}_exemplars"); fi
done
[ ${#rows[@]} -gt 0 ] || die "--dictionaries and --solvers each need a value."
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

if stage 5 "Learn the dictionaries, and collect exemplars"; then
  for unit in ${dictionaries//,/ }; do
    use "$unit"
    step learn_dictionary --method "$method" --context "$context" --atoms "$atoms" \
      --seed "$seed" "${inputs[@]}" "exp/atoms_$unit"
    [ "$exemplars" -gt 0 ] || continue
    step learn_dictionary --method exemplars --context "$context" --atoms "$exemplars" \
      --seed "$seed" "${inputs[@]}" "exp/exemplars_$unit"
  done
fi

if stage 6 "Make a sparse HMM for each dictionary and solver"; then
  for row in "${rows[@]}"; do
    use "${row%_*}"
    solver=${row#*_} dictionary=exp/atoms_${row%_*}
    if [ "$solver" = exemplars ]; then solver=lasso dictionary=exp/exemplars_${row%_*}; fi
    step train_sparse_hmm --solver "$solver" --group-penalty "$group_penalty" --weighted "$weighted" \
      --sharing "$sharing" \
      --tolerance "$([ "$solver" = lasso ] && echo 0.01 || echo 0.03)" --max-utterances 100 \
      "${inputs[@]}" "$dictionary" "exp/sparse_$row"
  done
fi

if stage 7 "Tune each system on dev, then decode dev and test"; then
  evaluate exp/hybrid_ci data data/lang
  for row in "${rows[@]}"; do
    use "${row%_*}"
    evaluate "exp/sparse_$row" data "$lang"
  done
fi

if stage 8 "Score"; then
  show-results data exp/results.tsv exp/hybrid_ci "${systems[@]}"
fi
finish
