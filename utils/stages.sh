# shellcheck shell=bash
# The work that several recipes share. recipe.sh sources it, and it reads their options.
# shellcheck disable=SC2154

# make_lang phones|graphemes|words LANG
make_lang() {
  local dict=data/local/dict_$1 texts=(data/train/text)
  case $1 in
    phones) dict=data/local/dict ;;
    graphemes)
      [ ! -f data/background/utt2spk ] || texts+=(data/background/text)
      spell-words data/local/lm.arpa <(cat "${texts[@]}") "$dict"
      ;;
    words) whole-word-dict "data/local/dict$([ "$units" = phones ] || echo _graphemes)" "$dict" ;;
  esac
  prepare_lang.sh "$dict" "<UNK>" data/local/lang "$2"
  if [ -f data/local/phrases.txt ]; then
    add-phrases data/local/phrases.txt "$2"
  else
    add_lm.sh data/local/lm.arpa "$2"
  fi
}

# Stage 1 of every recipe: data/{train,dev,test} and data/lang.
prepare_data() {
  local name words
  {
    echo "# posteria work dir, format 1"
    for name in "${stage_one_options[@]}"; do printf -- '--%s=%s\n' "${name//_/-}" "${!name}"; done
  } >"$record"
  read -r -a words <<<"$dataset_options"
  "$POSTERIA_ROOT/local/$dataset/prepare.sh" --corpus="$corpus" --lexicon="$lexicon" --lm="$lm" \
    ${words[@]+"${words[@]}"} data
  if [ -n "$train_minutes" ]; then
    subset_data_dir.sh --minutes="$train_minutes" --seed="$seed" data/train data/train
  fi
  make_lang "$units" data/lang
}

# make_features mfcc|fbank|plp CONFIG [FOLDER [SETS]]: by default for data's train, dev and test.
make_features() {
  local name
  for name in ${4:-train dev test}; do
    step "make_$1" "--$1-config" "$2" --seed "$seed" "${3:-data}/$name"
    step compute_cmvn_stats "${3:-data}/$name"
  done
}

# borrow_estimator SYSTEM: copy it to exp/estimator, and make its features in data/estimator.
borrow_estimator() {
  local name config=exp/estimator/features.conf
  mkdir -p exp/estimator
  show-features "$1" >$config
  [ "$1" -ef exp/estimator ] || cp -f "$1/final.npz" exp/estimator/
  for name in train dev test; do
    subset_data_dir.sh --utt-list "data/$name/utt2spk" "data/$name" "data/estimator/$name"
  done
  make_features "$(sed -n 's/^# compute-\(.*\)-feats$/\1/p' $config)" $config data/estimator
}

# require_minutes MINUTES DATA: stop unless that is enough speech to train an estimator on.
require_minutes() {
  local minutes wsj=$POSTERIA_ROOT/egs/wsj
  minutes=$(awk -v least="$1" '{ sum += $2 / 60 } END { if (sum < least) printf "%.1f", sum }' "$2/utt2dur")
  [ -z "$minutes" ] || die "$2 has $minutes minutes of speech, and an estimator needs $1. Make one with
  $(printf %q "$wsj/run.sh") --dataset librispeech --stop-stage 4
and then add
  --estimator $(printf %q "$wsj/work/librispeech/exp/hybrid_ci")"
}

# train_gmms DATA MONO_GAUSSIANS TIED_STATES GAUSSIANS: exp/gmm_mono, then exp/gmm_tri and its alignments.
train_gmms() {
  step train_mono --gaussians "$2" --seed "$seed" "$1" data/lang exp/gmm_mono
  step align "$1" data/lang exp/gmm_mono exp/gmm_mono_ali
  step train_tri --tied-states "$3" --min-frames 50 --gaussians "$4" \
    --iterations 20 --seed "$seed" "$1" data/lang exp/gmm_mono_ali exp/gmm_tri
  step align "$1" data/lang exp/gmm_tri exp/gmm_tri_ali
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
