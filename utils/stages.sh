# shellcheck shell=bash
# The work that several recipes share. recipe.sh sources it, and it reads their options.
# shellcheck disable=SC2154

# The data dir that the functions below train on, unless the recipe names a part of it.
train_data=data/train
# More options for train_adapted_gmm: for its steps that align, and for its LDA.
aligning=() lda=()

# dict_for phones|graphemes|words: print the name of that dict dir, and make it if need be.
dict_for() {
  local dict=data/local/dict_$1 texts=(data/train/text)
  case $1 in
    phones) dict=data/local/dict ;;
    graphemes)
      [ ! -f data/background/utt2spk ] || texts+=(data/background/text)
      once spell-words --spelling-of data/local/dict data/local/lm.arpa "${texts[@]}" "$dict" || return
      ;;
    words)
      once whole-word-dict "data/local/dict$([ "$units" = phones ] || echo _graphemes)" "$dict" ||
        return
      ;;
  esac
  echo "$dict"
}

# make_lang phones|graphemes|words LANG
make_lang() {
  local dict
  if [[ $1 == phones && -d data/local/given_lang ]]; then
    once outputs copy data/local/given_lang "$2"
    [[ ! -f data/local/given_lang/G.fst || -f data/local/phrases.txt ]] || return 0
  else
    dict=$(dict_for "$1")
    once prepare_lang.sh "$dict" "<UNK>" data/local/lang "$2"
  fi
  if [ -f data/local/phrases.txt ]; then
    once add-phrases data/local/phrases.txt "$2"
  else
    once add_lm.sh data/local/lm.arpa "$2"
  fi
}

# The dataset's own part of stage 1: data/{train,dev,test} and data/local.
prepare_sets() {
  local name words listed
  [ -z "${sets_are_prepared:-}" ] || return 0
  sets_are_prepared=true
  {
    echo "# posteria work dir, format 1"
    for name in "${stage_one_options[@]}"; do printf -- '--%s=%s\n' "${name//_/-}" "${!name}"; done
  } | outputs write "$record"
  read -r -a words <<<"$dataset_options"
  if [ "$dataset" = custom ]; then
    IFS=$'\t' read -r -a listed <<<"$tier"
    for name in ${listed[@]+"${listed[@]}"}; do words+=(--tier="$name"); done
    IFS=$'\t' read -r -a listed <<<"$text"
    for name in ${listed[@]+"${listed[@]}"}; do words+=(--text="$name"); done
    words+=(${sounds:+--sounds="$sounds"} ${letter_units:+--letter-units="$letter_units"})
    words+=(${cut_long:+--cut-long="$cut_long"} ${from:+--from="$from"})
    words+=(--start-dir="$start_dir" --train-set="$train_set" --dev-set="$dev_set" --test-set="$test_set")
    words+=(${channel:+--channel="$channel"} ${spelling_marks:+--spelling-marks="$spelling_marks"})
  fi
  once "$POSTERIA_ROOT/local/$dataset/prepare.sh" --corpus="$corpus" --lexicon="$lexicon" --lm="$lm" \
    ${words[@]+"${words[@]}"} data
  if [ -n "$train_minutes" ]; then
    once subset_data_dir.sh --minutes="$train_minutes" --seed="$seed" data/train data/train
  fi
}

# Stage 1 of most recipes: those, and data/lang.
prepare_data() {
  prepare_sets
  make_lang "$units" data/lang
}

# copy_sets FOLDER: train, dev and test once more, for other features.
copy_sets() {
  local name
  once subset_data_dir.sh --utt-list "$train_data/utt2spk" data/train "$1/train"
  for name in dev test; do
    once subset_data_dir.sh --utt-list "data/$name/utt2spk" "data/$name" "$1/$name"
  done
}

# make_features mfcc|fbank|plp CONFIG [FOLDER [SETS]]: by default for data's train, dev and test.
make_features() {
  local name folder=${3:-data} extract=(step "make_$1" "--$1-config" "$2" --seed "$seed")
  extract+=(${frame_shift:+--frame-shift "$frame_shift"})
  if [[ -f data/local/audio.conf && ${2%/*} -ef $POSTERIA_ROOT/conf ]]; then
    extract+=(--config data/local/audio.conf)
  fi
  for name in ${4:-train dev test}; do
    if [[ ! -f $folder/$name/wav.scp && -f $folder/$name/feats.scp ]]; then
      [[ $vtln == none && $folder == data ]] ||
        die "VTLN and --estimator need audio, but data/$name has only features. Leave them out."
      step compute_cmvn_stats "$folder/$name"
      continue
    fi
    if [[ $vtln != none && $name == train ]]; then
      "${extract[@]}" "$folder/train" # its feats.json tells VTLN which features to make
      step train_vtln --method "$vtln" --seed "$seed" "$folder/train" "$folder/local/vtln"
    fi
    if [ "$vtln" != none ]; then step estimate_warps "$folder/$name" "$folder/local/vtln"; fi
    "${extract[@]}" "$folder/$name"
    step compute_cmvn_stats "$folder/$name"
  done
}

# write_feature_config SYSTEM FILE: the options that make the features which that system takes.
write_feature_config() {
  local options
  options=$(show-features "$1")
  outputs write "$2" <<<"$options"
}

# borrow_estimator SYSTEM: copy it to exp/estimator, and make its features in data/estimator.
borrow_estimator() {
  local kind config=exp/estimator/features.conf
  mkdir -p exp/estimator
  [ -f "$1/final.npz" ] || die "--estimator: $1 has no final.npz. Name a trained system."
  [ "$1" -ef exp/estimator ] || once put_copy "$1/final.npz" exp/estimator/final.npz
  once write_feature_config exp/estimator $config
  copy_sets data/estimator
  kind=$(sed -n 's/^# compute-\(.*\)-feats$/\1/p' $config)
  [[ $kind != encoder && $kind != compact ]] ||
    die "$1 rests on a pretrained encoder, which its results must show. Give --estimator pretrained:NAME."
  make_features "$kind" $config data/estimator
}

# encode OPTION...: choose a layer of the pretrained encoder on dev, and store it in data/estimator.
encode() {
  local name
  [ -f data/train/wav.scp ] || die "--estimator needs audio, but data/train has only features."
  step choose_layer --model "$encoder" --layer "${layer:--1}" --cache cache "$@" \
    "$train_data" data/dev exp/encoder
  copy_sets data/estimator
  for name in train dev test; do
    once discard "data/estimator/$name"/{spk2warp,warps.json}
    step make_encoder_feats --encoder-config exp/encoder/features.conf --cache cache \
      "data/estimator/$name"
  done
}

# train_on_encoder GMM OPTION...: exp/hybrid_pretrained, one hidden layer on that GMM's alignments.
train_on_encoder() {
  step align data/dev data/lang "$1" "$1_ali_dev"
  encode --lang data/lang --alignments "$1_ali" --dev-alignments "$1_ali_dev"
  step train_mlp --cmvn none --delta-order 0 --context 0 --hidden-layers 1 --hidden-units 512 \
    --epochs "$encoder_epochs" --dropout 0.2 --tied-states 0 --seed "$seed" "${@:2}" \
    data/estimator/train data/lang "$1_ali" exp/hybrid_pretrained
}

# require_minutes MINUTES DATA: stop unless that is enough speech to train an estimator on.
require_minutes() {
  local minutes wsj=$POSTERIA_ROOT/egs/wsj
  minutes=$(awk -v least="$1" '{ sum += $2 / 60 } END { if (sum < least) printf "%.1f", sum }' "$2/utt2dur")
  [ -z "$minutes" ] || die "$2 has $minutes minutes of speech, and an estimator needs $1. Make one with
  $(printf %q "$wsj/run.sh") --dataset librispeech --stop-stage 4 --config $(printf %q "$POSTERIA_ROOT/conf/wsj/ours.conf")
and then add
  --estimator $(printf %q "$wsj/work/librispeech/exp/hybrid_ci")"
}

# train_gmms DATA MONO_GAUSSIANS TIED_STATES GAUSSIANS: exp/gmm_mono, then exp/gmm_tri and its alignments.
train_gmms() {
  step train_mono --gaussians "$2" --seed "$seed" "$1" data/lang exp/gmm_mono
  step align "$1" data/lang exp/gmm_mono exp/gmm_mono_ali
  train_triphones "$1" exp/gmm_mono_ali "$3" "$4" exp/gmm_tri
}

# train_triphones DATA ALIGNMENTS TIED_STATES GAUSSIANS SYSTEM: that GMM, and SYSTEM_ali.
train_triphones() {
  step train_tri --tied-states "$3" --min-frames 50 --gaussians "$4" \
    --iterations 20 --seed "$seed" "$1" data/lang "$2" "$5"
  step align "$1" data/lang "$5" "$5_ali"
}

# train_adapted_gmm ALIGNMENTS TIED_STATES GAUSSIANS: exp/gmm_lda, then exp/gmm_sat and its
# alignments. Other estimators then train on its features with --features-of exp/gmm_sat.
train_adapted_gmm() {
  local more=(${aligning[@]+"${aligning[@]}"})
  local sizes=(--tied-states "$2" --min-frames 50 --gaussians "$3" --seed "$seed" ${more[@]+"${more[@]}"})
  step train_lda_mllt "${sizes[@]}" --iterations 15 ${lda[@]+"${lda[@]}"} \
    "$train_data" data/lang "$1" exp/gmm_lda
  step align ${more[@]+"${more[@]}"} "$train_data" data/lang exp/gmm_lda exp/gmm_lda_ali
  step train_sat "${sizes[@]}" --iterations 20 --features-of exp/gmm_lda \
    "$train_data" data/lang exp/gmm_lda_ali exp/gmm_sat
  step adapt "$train_data" data/lang exp/gmm_sat "$train_data/text"
  step align ${more[@]+"${more[@]}"} "$train_data" data/lang exp/gmm_sat exp/gmm_sat_ali
}

# train_hybrid_ci DATA HIDDEN_UNITS EPOCHS [OPTION...]: a context-independent MLP on those alignments.
train_hybrid_ci() {
  step train_mlp --tied-states 0 --hidden-units "$2" --epochs "$3" "${@:4}" \
    --seed "$seed" "$1" data/lang exp/gmm_tri_ali exp/hybrid_ci
}

# evaluate SYSTEM FOLDER LANG [TUNING OPTION...]: tune on FOLDER/dev, then decode dev and test.
evaluate() {
  step tune "${@:4}" "$2/dev" "$3" "$1"
  step decode "$2/dev" "$1"
  step decode "$2/test" "$1"
}
