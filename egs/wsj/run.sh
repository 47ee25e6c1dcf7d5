#!/usr/bin/env bash
# Grósz, Gosztolya and Tóth (2017): with no GMM anywhere, which criterion ties states best?
#
# Usage: egs/wsj/run.sh [options]
#
# conf/wsj/DATASET.conf overrides the sizes below. Lists are separated by commas or spaces.
set -euo pipefail
dataset=wsj                        # custom for your own speech, or another folder of local/
criteria=output,hidden,kl,entropy  # tying criteria, a row each
tied_states=300                    # numbers of states, a row each
questions=                         # file of phone sets to ask about, instead of those from the data
same_questions=true                # false lets each criterion find questions of its own
features=fbank                     # mfcc, fbank or plp
feature_config=                    # file of options for the features (default: conf/FEATURES.conf)
context=7                          # frames on each side of the MLPs' window
ci_layers=3                        # hidden layers of the context-independent MLPs
ci_units=256                       # units in each layer of the context-independent MLPs
mmi_epochs=4                       # epochs of the flat start
ci_epochs=4                        # epochs of cross-entropy training on the flat start's alignments
realign_epochs=0                   # epochs of a small first context-dependent MLP that aligns again
hidden_layers=3                    # hidden layers of the context-dependent MLPs
hidden_units=256                   # units in each layer of the context-dependent MLPs
epochs=6                           # epochs of the context-dependent MLPs
batch_size=256                     # frames per update
learning_rate=0.002                # peak of each schedule
input_noise=0.4                    # deviation of the offset added to each window
warp=0.08                          # greatest random frequency warp, for mfcc and plp
prior_scale=1                      # factor on the log priors that a hybrid divides by
beam=16                            # beam of the search
max_active=7000                    # most paths in the search
tuning_max_active=7000             # most paths that the search keeps while tuning on dev
. "$(dirname "$0")/../../utils/recipe.sh"
require_choices criteria output hidden kl entropy
require_choices features mfcc fbank plp
require_choices same_questions true false
require_integer 0 realign_epochs
require_numbers tied_states

most_states=0 systems=()
for states in ${tied_states//,/ }; do
  most_states=$((states > most_states ? states : most_states))
  for criterion in ${criteria//,/ }; do systems+=("exp/hybrid_${criterion}_$states"); done
done
[ ${#systems[@]} -gt 0 ] || die "--criteria and --tied-states each need a value."
network=(--context "$context" --learning-rate "$learning_rate" --seed "$seed")
small=(--hidden-layers "$ci_layers" --hidden-units "$ci_units")
frames=(--batch-size "$batch_size" --input-noise "$input_noise" --warp "$warp"
  --prior-scale "$prior_scale")

if stage 1 "Prepare the data, the lexicon and the language model"; then
  prepare_data
fi

if stage 2 "Compute features and each speaker's statistics"; then
  make_features "$features" "${feature_config:-$POSTERIA_ROOT/conf/$features.conf}"
fi

if stage 3 "Train an MLP from random weights by MMI, and align with it"; then
  step train_mmi "${network[@]}" "${small[@]}" --epochs "$mmi_epochs" \
    data/train data/lang exp/flat_start
  step align data/train data/lang exp/flat_start exp/flat_start_ali
fi

if stage 4 "Train the context-independent MLP on those alignments, and align again"; then
  step train_mlp "${network[@]}" "${small[@]}" "${frames[@]}" --epochs "$ci_epochs" \
    --tied-states 0 data/train data/lang exp/flat_start_ali exp/hybrid_ci
  step align data/train data/lang exp/hybrid_ci exp/hybrid_ci_ali
fi

if stage 5 "Grow a tree for each criterion"; then
  if [[ -z $questions && $same_questions = true ]]; then
    step cluster_phones data/train data/lang exp/hybrid_ci_ali exp/questions
    questions=exp/questions/questions.txt
  fi
  for criterion in ${criteria//,/ }; do
    step grow_tree --criterion "$criterion" --tied-states "$most_states" --questions "$questions" \
      data/train data/lang exp/hybrid_ci exp/hybrid_ci_ali "exp/tree_$criterion"
  done
fi

if stage 6 "Train a context-dependent MLP for each tree and number of states"; then
  for system in "${systems[@]}"; do
    row=${system#exp/hybrid_} alignments=exp/hybrid_ci_ali
    tree=(--tree "exp/tree_${row%_*}" --tied-states "${row#*_}")
    if [ "$realign_epochs" -gt 0 ]; then
      step train_mlp "${network[@]}" "${small[@]}" "${frames[@]}" "${tree[@]}" \
        --epochs "$realign_epochs" data/train data/lang $alignments "exp/first_$row"
      alignments=exp/first_${row}_ali
      step align data/train data/lang "exp/first_$row" "$alignments"
    fi
    step train_mlp "${network[@]}" "${frames[@]}" "${tree[@]}" --hidden-layers "$hidden_layers" \
      --hidden-units "$hidden_units" --epochs "$epochs" data/train data/lang "$alignments" "$system"
  done
fi

if stage 7 "Tune each system on dev, then decode dev and test"; then
  for system in exp/hybrid_ci "${systems[@]}"; do
    evaluate "$system" data data/lang \
      --beam "$beam" --max-active "$max_active" --tuning-max-active "$tuning_max_active"
  done
fi

if stage 8 "Score, and plot the frames of each tied state and the errors for each number"; then
  plot-state-frames exp/state_frames.png "${systems[@]}"
  show-results data exp/results.tsv exp/hybrid_ci "${systems[@]}"
  for name in dev test; do
    if [[ $tied_states =~ [0-9][,\ ]+[0-9] ]]; then
      plot-sweep --set $name --x-label "tied states" exp/results.tsv exp/states_$name.png
    fi
  done
fi
finish
