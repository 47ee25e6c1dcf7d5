#!/usr/bin/env bash
# From a little transcribed speech in any language to the best recogniser that we can make of it.
#
# Usage: egs/fieldwork/run.sh --corpus DIR [options]
#
# `posteria train` runs this. conf/fieldwork/pretrained.sizes overrides the sizes below, or with
# --estimator none, all.sizes does.
set -euo pipefail
dataset=custom              # your own speech, or another folder of local/
feature_config=conf/fbank_any_level.conf  # options for compute-fbank-feats
mfcc_config=conf/mfcc.conf  # options for compute-mfcc-feats, for the flat start
# shellcheck disable=SC2034  # prepare_sets reads it
letter_units=0              # units for a word of one letter; 0 spells it like any other
# shellcheck disable=SC2034  # prepare_sets reads it
cut_long=true               # cut long recordings that have a plain text into utterances
gaussians=300               # Gaussians in the monophone GMM
gmm_states=400              # tied states of the triphone GMMs
sat_gaussians=2000          # Gaussians in each triphone GMM
screen=true                 # leave out training utterances whose text does not fit their audio
tied_states=300             # tied states of the network; twice as many with a second state
second_state=slow           # give each phone a second state: always, never, or in slow speech
stride=3                    # frames of features for each of the network's
hidden_layers=4             # layers of the network along time
hidden_units=192            # units in each layer of the network
dropout=0.2                 # share of the network's units dropped in training
weight_decay=0.5            # shrinkage of the network's weights
epochs=60                   # epochs of the network's training
mmi_weight=0.8              # weight of the MMI loss, without an encoder; the rest is cross-entropy
consistency=0.5             # weight of the loss between two distortions of a chunk, without an encoder
distortion=1                # factor on the shares of noise, echo, narrow bands and masks, without an encoder
batch_size=4                # chunks for each update, without an encoder
mlp_layers=3                # hidden layers of the MLP on the adapted GMM's features
mlp_units=256               # units in each layer of the MLP
mlp_noise=0.4               # deviation of the offset added to the MLP's input
mlp_batch_size=256          # frames for each update of the MLP
mlp_rate=0.002              # peak learning rate of the MLP
mlp_epochs=8                # epochs of the MLP's training
from=                       # an earlier model of this recipe, whose network to start from
update=                     # an earlier model to train only a little further, if the corpus has just grown (default: --from)
open_vocabulary=true        # write unseen words from pieces, unless a lexicon or language model is given
untranscribed=              # a folder of recordings without text, to learn from as well
rounds=2                    # rounds of labelling the untranscribed speech and training again
estimator=                  # pretrained:NAME or none (default: as --from has it, or pretrained:openai/whisper-small)
overnight=false             # take several times as long for fewer errors, on a far larger encoder
detector=                   # what finds speech and speakers in transcribe: a name, a file or none (default: pyannote's, beside an encoder from the hub)
layer=                      # layers of the encoder to average, with commas between; by default four
learn_from_dev=true         # on an encoder, end with a second network that trains on dev too
copies=1                    # distorted copies of the audio for the encoder
# shellcheck disable=SC2034  # recipe.sh reads it
no_estimator=none

# recipe.sh calls this in the work dir, before any stage. An empty `encoder` then means none.
choose_encoder() {
  local earlier=openai/whisper-small has_tdnn
  [[ -z $estimator || $estimator == none || -n $encoder ]] ||
    die "--estimator takes pretrained:NAME or none here. To start from a model of your own, give --from."
  if [ "$overnight" = true ]; then
    [ -z "$estimator" ] || die "--overnight chooses the encoder. Leave out that or --estimator."
    encoder=openai/whisper-large-v3-turbo
  fi
  if [ -n "$from" ]; then
    has_tdnn=$(show-model --field "has tdnn" "$from")
    [ "$has_tdnn" = true ] ||
      die "--from: $from has no time-delay network to start from. Name a model of this recipe."
    earlier=$(show-model --field encoder "$from")
    [[ -n $estimator$encoder || $earlier == none || $earlier == */* ]] ||
      die "--from: $from rests on an encoder from the folder $earlier. Name that with --estimator."
    [[ -z $estimator$encoder || ${earlier##*/} == "$(basename -- "${encoder:-none}")" ]] ||
      die "--from: the encoder of $from is $earlier. Leave out --from, or --estimator and --overnight."
  elif [[ $stage -gt 2 && ! -d exp/encoder ]]; then
    earlier=none # stage 2 ran without one
  fi
  if [[ -z $estimator$encoder && $earlier != none ]]; then encoder=$earlier; fi
  if [[ -n $encoder && $stage -le 2 && $stop_stage -ge 2 ]]; then
    compact-encoder --check true "$encoder" exp/encoder
  fi
}

. "$(dirname "$0")/../../utils/recipe.sh"
require_integer 0 copies
require_integer 1 rounds
[[ $second_state =~ ^(always|never|slow)$ ]] ||
  die "--second-state takes always, never or slow, not \"$second_state\"."
[[ $distortion =~ ^([01](\.[0-9]+)?|2)$ ]] ||
  die "--distortion takes a number from 0 to 2, not \"$distortion\"."
# shellcheck disable=SC2034  # stages.sh reads these
train_data=data/screened aligning=(--extra-speech 0.001)
search=(--beam 14 --max-active 4000)
tuning=(--with-characters true --reach 2 --timing exp/gmm_timing "${search[@]}")
# The network, the folder of the sets that it takes, and its options.
if [ -n "$encoder" ]; then
  network=exp/hybrid_tdnn_pretrained sets=data/estimator network_data=data/estimator/train
  # Its frames know their context. The GMM's alignment is far poorer than what it can find itself.
  shape=(--context 0 --word-ends true --stretch 0 --masking 0.15 --mixing 1 --consistency 0
    --tolerance 1 --chunk-seconds 4 --mmi-weight 0.9 --learning-rate 0.003)
else
  network=exp/hybrid_tdnn sets=data network_data=$train_data copies=0
  shape=(--tree exp/tree --tied-states $((2 * tied_states)) --mmi-weight "$mmi_weight"
    --consistency "$consistency" --batch-size "$batch_size" --distortion "$distortion")
fi
shape+=(--stride "$stride" --hidden-layers "$hidden_layers" --hidden-units "$hidden_units"
  --dropout "$dropout" --weight-decay "$weight_decay")

is_update() { [ -f exp/earlier/first/final.npz ]; }
has_pieces() { [[ $open_vocabulary == true && -f data/local/open_text.txt ]]; }

# forget_text LANG: remove what an earlier run learnt from its text, which would else be backed up.
forget_text() { once discard "$1"/{G.fst,punctuation.npz,utterances.json}; }

# make_piece_lang mixed|pieces NAME [OPTION...]: data/lang_NAME, whose tokens are pieces of words.
make_piece_lang() {
  local dict=data/local/dict_$2 arpa=data/local/$2.arpa sizes=(--pieces 300)
  [ "$1" = pieces ] || sizes=(--pieces 100 --whole-from 3)
  once learn-pieces "${sizes[@]}" --order 4 "${@:3}" data/local/open_text.txt "$(dict_for "$units")" \
    "$dict" "$arpa"
  forget_text "data/lang_$2"
  once prepare_lang.sh "$dict" "<UNK>" data/local/lang "data/lang_$2"
  once add_lm.sh "$arpa" "data/lang_$2"
}

# With little speech, a second state helps where most phones last 90 ms, and harms where they do not.
has_second_state() {
  case $second_state in
    slow) [ "$(show-durations --median true $train_data data/lang "$alignments")" -ge 90 ] ;;
    *) [ "$second_state" = always ] ;;
  esac
}

# screened DATA LANG SYSTEM OUTPUT
screened() {
  if [ "$screen" = true ]; then
    step screen_data "$@"
  else
    once discard "$4/misfits.txt"
    once subset_data_dir.sh --utt-list "$1/utt2spk" "$1" "$4"
  fi
}

# make_input DATA [OPTION...]: the features that the network takes.
make_input() {
  local jobs=(--nj "$nj")
  if [ -n "$encoder" ]; then
    once discard "$1"/{spk2warp,warps.json}
    # Jobs get whole speakers, and there may be few. So on one machine, one job takes all cores.
    [[ ${cmd##*/} != run.p[yl] ]] || jobs=(--nj 1 --num-threads "$nj")
    step make_compact_feats --folder exp/encoder --cache cache ${from:+--cache "$from.work/cache"} \
      --seed "$seed" "${jobs[@]}" "${@:2}" "$1"
    step compute_cmvn_stats "$1"
  else
    make_features fbank "$feature_config" "${1%/*}" "${1##*/}"
  fi
}

# make_copies DATA: DATA_copy1 and so on, from changed audio.
make_copies() {
  local copy
  for ((copy = 1; copy <= copies; copy++)); do
    once subset_data_dir.sh --utt-list "$1/utt2spk" "$1" "$1_copy$copy"
    make_input "$1_copy$copy" --copy $copy
  done
}

# train_network DATA LANG ALIGNMENTS SYSTEM OPTION...
train_network() {
  local copy given=("${shape[@]}" "${@:5}")
  for ((copy = 1; copy <= copies; copy++)); do given+=(--copy "$1_copy$copy"); done
  if [ -n "$encoder" ]; then given+=(--topology "states=$(has_second_state && echo 2 || echo 1),blank=silence"); fi
  step train_tdnn --seed "$seed" "${given[@]}" "${@:1:4}"
}

# choose_start first|second: set `start`, the options for where that network begins.
choose_start() {
  start=(--epochs "$epochs" ${from:+--from "$from"})
  if is_update; then start=(--epochs $(((epochs + 5) / 6)) --from "exp/earlier/$1" --keep-output true); fi
}

# passes_over DATA: epochs for half as many frames again as the first network had, and at least four.
passes_over() {
  awk -v epochs="$epochs" 'NR == FNR { own += $2; next } { all += $2 }
    END { n = int(1.5 * epochs * own / all); print (n < 4 ? 4 : n) }' $network_data/utt2dur "$1/utt2dur"
}

# add_network_with_dev SYSTEM: $network, which gives the search settings, and one that saw dev too.
add_network_with_dev() {
  local copy kind=pieces lang=data/lang_chosen learnt=$network_data start
  local dev=$sets/dev_screened all=$sets/with_dev second=exp/with_dev
  [ -z "$untranscribed" ] || learnt=$sets/both
  screened $sets/dev $lang "$network" $dev
  make_copies $dev
  once combine-data --numbered true $all $learnt $dev
  for ((copy = 1; copy <= copies; copy++)); do
    once combine-data --numbered true ${all}_copy$copy ${learnt}_copy$copy ${dev}_copy$copy
  done
  step align "${aligning[@]}" $all $lang "$network" ${second}_ali
  choose_start second
  [ -z "$untranscribed" ] || start=(--epochs "$(passes_over $all)" --from "$network")
  train_network $all data/lang ${second}_ali $second "${start[@]}" --tree "$network" --seed $((seed + 1))
  if has_pieces; then
    if cmp -s data/lang_{chosen,mixed}/words.txt; then kind=mixed; fi
    make_piece_lang $kind final --also $sets/dev
    lang=data/lang_final
    if [[ -f data/lang_chosen/punctuation.npz || -f data/lang_chosen/utterances.json ]]; then
      once subset_data_dir.sh --utt-list $dev/utt2spk data/dev data/mfcc/dev
      make_features mfcc "$mfcc_config" data/mfcc dev
      step train_punctuation --encoded $network_data --also data/mfcc/dev --also-encoded $dev \
        --also-written data/local/written_dev.txt data/mfcc/screened $lang exp/gmm_timing \
        data/local/written_train.txt $lang
    fi
  fi
  # A later --from takes the first of the two, so dev can still be held out from it.
  step combine --rule log --weight 0.5 "$network" $second $lang $sets/dev "$1"
  evaluate "$1" $sets $lang "${tuning[@]}" --settings-of "$network"
}

if stage 1 "Prepare the data, the lexicon and the language model"; then
  forget_text data/lang
  prepare_data
  if [ -n "$untranscribed$encoder" ] && [ ! -f data/train/wav.scp ]; then
    die "data/train has only features. Give --estimator none, and no --untranscribed."
  fi
  if has_pieces; then
    for name in mixed pieces; do make_piece_lang $name $name; done
  fi
fi

if stage 2 "Compute features of the audio"; then
  # These come first, so that a wrong name shows at once.
  if [ -n "$untranscribed" ]; then
    once cut-recordings ${channel:+--channel "$channel"} --except data/train --except data/dev \
      --except data/test "$untranscribed" $sets/untranscribed
  fi
  if [[ $detector == none || (-z $detector && (-z $encoder || -d $encoder)) ]]; then
    once discard exp/{detector.onnx,voices.npz}
  else
    if [[ -n $detector && -e $start_dir/$detector ]]; then detector=$start_dir/$detector; fi
    once get-detector ${detector:+--detector "$detector"} exp/detector.onnx
  fi
  if [ -n "$encoder" ]; then step compact_encoder ${layer:+--layers "$layer"} "$encoder" exp/encoder; fi
  if [[ -n $encoder && -z $untranscribed && -n ${update:=$from} ]]; then
    once take-networks --encoder exp/encoder "$update" data exp/earlier
  else
    once discard exp/earlier/first/final.npz
  fi
  if ! is_update; then make_features fbank "$feature_config"; fi
  # A flat start fits noisy recordings more evenly on MFCCs, whose variances can be normalised.
  once subset_data_dir.sh --utt-list data/train/utt2spk data/train data/mfcc/train
  if [ -f data/train/wav.scp ]; then make_features mfcc "$mfcc_config" data/mfcc train; fi
fi

alignments=exp/gmm_sat_ali
if is_update; then alignments=exp/gmm_mono_ali; fi

if stage 3 "Align the text with the audio, and leave out what does not fit"; then
  # Unwritten speech is allowed for only afterwards. In a flat start its model would learn pauses.
  step train_mono --seed-silence true --topology "${topology:-states=3,skips=0.3}" \
    --gaussians "$gaussians" --iterations 20 --seed "$seed" data/mfcc/train data/lang exp/gmm_mono
  screened data/mfcc/train data/lang exp/gmm_mono data/mfcc/screened
  once subset_data_dir.sh --utt-list data/mfcc/screened/utt2spk data/train $train_data
  if [[ -f exp/detector.onnx && -f data/train/wav.scp ]]; then once learn-voices $train_data exp/voices.npz; fi
  step align "${aligning[@]}" data/mfcc/screened data/lang exp/gmm_mono exp/gmm_mono_ali
  if ! is_update; then
    # These GMMs take the network's features, so that the two can be combined.
    # shellcheck disable=SC2034  # train_adapted_gmm reads it
    if [ -f data/train/wav.scp ]; then lda=(--context 4 --cepstra 16 --norm-vars false); fi
    train_adapted_gmm exp/gmm_mono_ali "$gmm_states" "$sat_gaussians"
  fi
  # For exact times. A phone that knows nothing of its neighbours cannot drift into them.
  step train_tri --tied-states 0 --gaussians "$gaussians" --iterations 15 --cmvn utterance \
    --topology states=3,skips=0.01 --seed "$seed" "${aligning[@]}" data/mfcc/screened data/lang $alignments exp/gmm_timing
fi

if stage 4 "Train the network"; then
  show-durations $train_data data/lang $alignments >&2
  if [ -n "$encoder" ]; then
    copy_sets $sets
    for name in train dev test; do make_input $sets/$name; done
    make_copies $network_data
  else
    states=(states=1 "$tied_states")
    if has_second_state; then states=("states=2,skips=1" $((2 * tied_states))); fi
    step grow_tree --criterion entropy --score-scale 0.2 --topology "${states[0]}" --min-frames 50 \
      --tied-states "${states[1]}" $train_data data/lang exp/gmm_sat exp/gmm_sat_ali exp/tree
  fi
  choose_start first
  train_network $network_data data/lang $alignments $network "${start[@]}"
fi

if stage 5 "Choose the vocabulary and the search settings on dev, and decode"; then
  langs=(data/lang)
  if has_pieces; then langs=(data/lang_mixed); fi
  if has_pieces && ! is_update; then langs+=(data/lang_pieces); fi
  forget_text data/lang_chosen
  step choose_lang "${search[@]}" $sets/dev $network data/lang_chosen "${langs[@]}"
  if [ -f data/local/written_train.txt ]; then
    step train_punctuation ${encoder:+--encoded "$network_data"} data/mfcc/screened data/lang \
      exp/gmm_timing data/local/written_train.txt data/lang_chosen
  fi
  evaluate $network $sets data/lang_chosen "${tuning[@]}"
fi

systems=("$network") self_trained=${network/tdnn/tdnn_selftrained}
if stage 6 "Label any untranscribed speech, and train again" && [ -n "$untranscribed" ]; then
  make_input $sets/untranscribed
  make_copies $sets/untranscribed
  for ((copy = 1; copy <= copies; copy++)); do
    once combine-data $sets/both_copy$copy ${network_data}_copy$copy $sets/untranscribed_copy$copy
  done
  teacher=$network
  for ((round = 1; round <= rounds; round++)); do
    student=$self_trained
    [ $round -eq "$rounds" ] || student=exp/round$round
    step label_data $sets/untranscribed "$teacher" $sets/model_labelled
    once combine-data $sets/both $network_data $sets/model_labelled
    step align $sets/both data/lang_chosen "$teacher" "${teacher}_ali"
    train_network $sets/both data/lang "${teacher}_ali" "$student" --epochs "$(passes_over $sets/both)" \
      --from "$teacher"
    [ $round -eq "$rounds" ] || step tune "${tuning[@]}" $sets/dev data/lang_chosen "$student"
    teacher=$student
  done
  evaluate "$self_trained" $sets data/lang_chosen "${tuning[@]}"
fi
if [ -n "$untranscribed" ]; then systems+=("$self_trained") network=$self_trained; fi

final='' title="Adapt to speakers and combine systems"
if [ -n "$encoder" ]; then
  title="Train a second network, on dev too"
  final=exp/combined_tdnn_final_pretrained
  [[ $learn_from_dev == true && ($stage -le 7 || -d $final) ]] || final=
fi
if stage 7 "$title" && [ -z "$encoder" ]; then
  # A data dir holds one kind of transform, so the network's go in a copy.
  copy_sets data/adapted
  once copy-system --adaptive true "$network" data/lang exp/hybrid_tdnn_adapted
  for name in dev test; do
    step adapt data/adapted/$name data/lang_chosen exp/hybrid_tdnn_adapted "$network/decode_$name/hyp.txt"
    step adapt data/$name data/lang_chosen exp/gmm_sat "$network/decode_$name/hyp.txt"
  done
  evaluate exp/hybrid_tdnn_adapted data/adapted data/lang_chosen "${tuning[@]}"
  # The KL-HMM gives the network's view of the GMM's states, so that the three can be added up.
  step train_klhmm --tree exp/gmm_sat --tied-states "$gmm_states" --full-rate true --score tied \
    --prior-scale 0.3 --iterations 3 $train_data data/lang "$network" exp/gmm_sat_ali exp/klhmm_tdnn
  step train_mlp --features-of exp/gmm_sat --tree exp/gmm_sat --tied-states "$gmm_states" \
    --hidden-layers "$mlp_layers" --hidden-units "$mlp_units" --input-noise "$mlp_noise" \
    --batch-size "$mlp_batch_size" --learning-rate "$mlp_rate" \
    --epochs "$mlp_epochs" --dropout 0.1 --seed "$seed" $train_data data/lang exp/gmm_sat_ali exp/hybrid_sat
  # Each gets a third. On so small a dev set, tuned weights do worse for new speakers than even ones.
  step combine --rule log --weight 0.5 exp/gmm_sat exp/hybrid_sat data/lang_chosen data/dev exp/combined_sat
  step combine --rule log --weight 0.667 exp/combined_sat exp/klhmm_tdnn data/lang_chosen data/dev \
    exp/combined_tdnn_sat
  evaluate exp/combined_tdnn_sat data data/lang_chosen "${tuning[@]}" --start-weight 2
elif [ -n "$final" ] && stage 7 "$title"; then
  add_network_with_dev "$final"
fi
if [ -z "$encoder" ]; then systems+=(exp/hybrid_tdnn_adapted exp/combined_tdnn_sat); fi

if stage 8 "Score"; then
  show-results ${final:+--final "$final"} data exp/results.tsv "${systems[@]}"
fi
finish
