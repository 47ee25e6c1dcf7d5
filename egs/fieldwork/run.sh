#!/usr/bin/env bash
# From a little transcribed speech in any language to the best recogniser that we can make of it.
#
# Usage: egs/fieldwork/run.sh --corpus DIR [options]
#
# `posteria train` runs this. conf/fieldwork/all.sizes overrides the sizes below.
set -euo pipefail
dataset=custom              # your own speech, or another folder of local/
feature_config=conf/fbank_any_level.conf  # options for compute-fbank-feats
mfcc_config=conf/mfcc.conf  # options for compute-mfcc-feats, for the flat start
# shellcheck disable=SC2034  # prepare_sets reads it
letter_units=0              # units of its own for a word of one letter; 0 spells it like any other
gaussians=300               # in the monophone GMM
gmm_states=400              # tied states of the triphone GMMs
sat_gaussians=2000          # in each of those
screen=true                 # leave out training utterances whose text does not fit their audio
tied_states=300             # that the network tells apart; twice as many for slow speech
stride=3                    # frames of features for each of the network's
hidden_layers=4             # of the network, along time
hidden_units=192            # in each of those
dropout=0.2                 # share of those units dropped in training
weight_decay=0.5            # of its weights
epochs=60                   # of its training
from=                       # an earlier model of this recipe, whose network to start from
open_vocabulary=true        # try pieces of words too, unless a lexicon or language model is given
estimator=                  # pretrained:NAME, a wav2vec2 or Whisper encoder, for two more systems
layer=                      # of that encoder; by default the best on dev
# shellcheck disable=SC2034  # train_on_encoder reads it
encoder_epochs=8            # of the small MLP on that layer
. "$(dirname "$0")/../../utils/recipe.sh"
[[ -z $estimator || -n $encoder ]] ||
  die "--estimator takes pretrained:NAME here. To start from a model of your own, give --from."
# shellcheck disable=SC2034  # stages.sh reads these
train_data=data/screened aligning=(--extra-speech 0.001)
search=(--beam 14 --max-active 4000)
tuning=(--with-characters true --reach 2 "${search[@]}")
systems=(exp/hybrid_tdnn exp/hybrid_tdnn_adapted exp/combined_tdnn_sat)
if [ -n "$encoder" ]; then systems+=(exp/hybrid_pretrained exp/klhmm_pretrained); fi

if [[ -n $from && $(show-model "$from") != *tdnn* ]]; then
  die "--from: $from has no time-delay network to start from. Name a model of this recipe."
fi

has_pieces() { [[ $open_vocabulary == true && -f data/local/open_text.txt ]]; }

# make_piece_lang NAME OPTION...: data/lang_NAME, whose tokens are pieces of words.
make_piece_lang() {
  local dict=data/local/dict_$1 arpa=data/local/$1.arpa
  once learn-pieces "${@:2}" data/local/open_text.txt "$(dict_for "$units")" "$dict" "$arpa"
  once prepare_lang.sh "$dict" "<UNK>" data/local/lang "data/lang_$1"
  once add_lm.sh "$arpa" "data/lang_$1"
}

if stage 1 "Prepare the data, the lexicon and the language model"; then
  prepare_data
  if has_pieces; then
    make_piece_lang mixed --pieces 100 --whole-from 3 --order 4
    make_piece_lang pieces --pieces 300 --order 4
  fi
fi

if stage 2 "Compute filter banks, MFCCs and each speaker's statistics"; then
  make_features fbank "$feature_config"
  # A flat start fits noisy recordings more evenly on MFCCs, whose variances can be normalised.
  once subset_data_dir.sh --utt-list data/train/utt2spk data/train data/mfcc/train
  if [ -f data/train/wav.scp ]; then make_features mfcc "$mfcc_config" data/mfcc train; fi
fi

if stage 3 "Align with GMMs, and leave out what does not fit"; then
  # Unwritten speech is allowed for only afterwards. In a flat start its model would learn pauses.
  step train_mono --seed-silence true --topology "${topology:-states=3,skips=0.3}" \
    --gaussians "$gaussians" --iterations 20 --seed "$seed" data/mfcc/train data/lang exp/gmm_mono
  if [ "$screen" = true ]; then
    step screen_data data/mfcc/train data/lang exp/gmm_mono data/mfcc/screened
  else
    once discard data/mfcc/screened/misfits.txt
    once subset_data_dir.sh --utt-list data/train/utt2spk data/mfcc/train data/mfcc/screened
  fi
  once subset_data_dir.sh --utt-list data/mfcc/screened/utt2spk data/train $train_data
  step align "${aligning[@]}" data/mfcc/screened data/lang exp/gmm_mono exp/gmm_mono_ali
  # These GMMs take the network's features, so that the two can be combined.
  # shellcheck disable=SC2034  # train_adapted_gmm reads it
  if [ -f data/train/wav.scp ]; then lda=(--context 4 --cepstra 16 --norm-vars false); fi
  train_adapted_gmm exp/gmm_mono_ali "$gmm_states" "$sat_gaussians"
fi

if stage 4 "Tie states, and train a time-delay network on distorted speech"; then
  # A second state helps where most phones last three of the network's frames, and harms fast speech.
  durations=$(show-durations $train_data data/lang exp/gmm_sat_ali)
  echo "$durations" >&2
  states=(states=1 "$tied_states")
  if [ "${durations%% *}" -ge 90 ]; then states=("states=2,skips=1" $((2 * tied_states))); fi
  step grow_tree --criterion entropy --score-scale 0.2 --topology "${states[0]}" --min-frames 50 \
    --tied-states "${states[1]}" $train_data data/lang exp/gmm_sat exp/gmm_sat_ali exp/tree
  step train_tdnn --tree exp/tree --tied-states "${states[1]}" --hidden-layers "$hidden_layers" \
    --hidden-units "$hidden_units" --dropout "$dropout" --weight-decay "$weight_decay" \
    --stride "$stride" --epochs "$epochs" --seed "$seed" ${from:+--from "$from"} \
    $train_data data/lang exp/gmm_sat_ali exp/hybrid_tdnn
  # shellcheck disable=SC2034  # train_on_encoder reads it
  if has_pieces; then dev_lang=data/lang_pieces; fi
  if [ -n "$encoder" ]; then train_on_encoder exp/gmm_lda; fi
fi

if stage 5 "Choose between words and pieces of words on dev"; then
  langs=(data/lang)
  if has_pieces; then langs+=(data/lang_mixed data/lang_pieces); fi
  step choose_lang "${search[@]}" data/dev exp/hybrid_tdnn data/lang_chosen "${langs[@]}"
fi

if stage 6 "Adapt, add a KL-HMM and combine; tune each system on dev, and decode"; then
  evaluate exp/hybrid_tdnn data data/lang_chosen "${tuning[@]}"
  # A data dir holds one kind of transform, so the network's go in a copy.
  copy_sets data/adapted
  once copy-system --adaptive true exp/hybrid_tdnn data/lang exp/hybrid_tdnn_adapted
  for name in dev test; do
    step adapt data/adapted/$name data/lang_chosen exp/hybrid_tdnn_adapted exp/hybrid_tdnn/decode_$name/hyp.txt
    step adapt data/$name data/lang_chosen exp/gmm_sat exp/hybrid_tdnn/decode_$name/hyp.txt
  done
  evaluate exp/hybrid_tdnn_adapted data/adapted data/lang_chosen "${tuning[@]}"
  # The KL-HMM gives the network's view of the GMM's states, so that the two can be added up.
  step train_klhmm --tree exp/gmm_sat --tied-states "$gmm_states" --full-rate true --score tied \
    --prior-scale 0.3 --iterations 3 $train_data data/lang exp/hybrid_tdnn exp/gmm_sat_ali exp/klhmm_tdnn
  # On so small a dev set, a tuned weight does worse for new speakers than an even one.
  step combine --rule log --weight 0.5 exp/gmm_sat exp/klhmm_tdnn data/lang_chosen data/dev exp/combined_tdnn_sat
  evaluate exp/combined_tdnn_sat data data/lang_chosen "${tuning[@]}" --start-weight 2
  if [ -n "$encoder" ]; then
    step train_klhmm --tied-states "$gmm_states" data/estimator/train data/lang \
      exp/hybrid_pretrained exp/gmm_lda_ali exp/klhmm_pretrained
    for system in "${systems[@]:3}"; do evaluate "$system" data/estimator data/lang_chosen "${tuning[@]}"; done
  fi
fi

if stage 7 "Score"; then
  show-results data exp/results.tsv "${systems[@]}"
fi
finish
