# shellcheck shell=bash
# What every recipe starts with: the common options, its sizes from conf/, and `stage`.
# It ends in the work dir, with bin/, steps/ and utils/ on PATH.

corpus=           # the folder of your speech, or an unpacked corpus; open ones are downloaded without it
work_dir=         # where everything is written (default: work/DATASET beside run.sh)
affix=            # name of a variant, which runs beside a finished run and shares what it does not change
stage=1           # first stage to run
stop_stage=       # last stage to run
allow_stale=false  # let --stage build on outputs from before a change of inputs or options
nj=2              # jobs or threads to run at once
max_threads=8     # most threads for work that stays in one job, such as training an MLP
cmd=run.py        # job runner, by Kaldi's JOB=1:N convention, such as slurm.py
train_set=        # the corpus's folder or manifest to train on (default: train)
dev_set=          # the corpus's folder or manifest to choose settings on (default: dev, or a part of train)
test_set=         # the corpus's folder or manifest to measure on (default: test, or a part of train)
tier=             # the tier of its ELAN or TextGrid files, by name or pattern; may repeat
text=             # more text for the language model, a sentence on each line; may repeat
sounds=           # rules for digraphs and tones: on each line some letters, then their sounds
channel=          # the only channel of the audio to use, counted from 0
spelling_marks=   # the marks that belong to its words, such as ":'", or none (default: as its text suggests)
lexicon=          # pronunciations to use instead of the dataset's
lm=               # ARPA language model to use instead of the dataset's
units=phones      # phones, or graphemes, which need no lexicon
cmvn=speaker      # whose mean to remove from the features: speaker, utterance or none
norm_vars=true    # scale the features to unit variance
vtln=none         # warp each speaker's frequencies: by likelihood (ml), by sex, or none
topology=         # the HMM of each phone, such as states=1,blank (default: three states from left to right)
frame_shift=      # milliseconds between frames, instead of that in the feature options
train_minutes=    # train on only this much speech
report=true       # end by writing exp/report.html
seed=0            # seeds every random choice
dataset_options=  # more options for local/DATASET/prepare.sh

# shellcheck disable=SC2034  # for --help
first_options=(corpus dataset work_dir lexicon lm nj stage stop_stage)
corpus_options=(tier text sounds train_set dev_set test_set channel spelling_marks)
# shellcheck disable=SC2034  # for options.sh
list_options=(tier text)

. "${BASH_SOURCE[0]%/*}/options.sh"
. "${BASH_SOURCE[0]%/*}/outputs.sh"

# Stage 1 writes down the options that only it acts on, so that a later start can be checked.
stage_one_options=(dataset corpus lexicon lm units vtln train_minutes dataset_options
  "${corpus_options[@]}" ${shots+shots} ${from+from})
record=recipe.conf
encoder=

absolute() {
  case $1 in
    /*) printf %s "$1" ;;
    *) printf %s "$PWD/${1#./}" ;;
  esac
}

recorded() {
  sed -n "s/^--${1//_/-}=//p" "$work_dir/$record"
}

read_recipe_options() {
  local recipe_dir root name file files
  recipe_dir=$(CDPATH='' cd -- "$(dirname -- "$0")" && pwd)
  root=$(CDPATH='' cd -- "${BASH_SOURCE[0]%/*}/.." && pwd)
  # Twice: the first reading names the dataset, whose sizes the second then overrides.
  parse_options "$@"
  [ ${#arguments[@]} -eq 0 ] || die "unexpected argument \"${arguments[0]}\". See $0 --help."
  require_integer 0 stage
  [[ -z $affix || $stage -gt 1 ]] || stage=2 # a variant has the first run's data
  if [[ $stage -gt 1 && $given_options != *" dataset "* && -n $work_dir && -f $work_dir/$record ]]; then
    dataset=$(recorded dataset)
  fi
  if ! [[ $dataset =~ ^[A-Za-z0-9_-]+$ && -f $root/local/$dataset/prepare.sh ]]; then
    die "there is no dataset \"$dataset\". Choose from: $(cd "$root/local" && echo */ | tr -d /)."
  fi
  file=$root/conf/${recipe_dir##*/}/$dataset.conf
  if [ -f "$file" ]; then read_config "$file"; fi
  parse_options "$@"

  [[ -z $affix || $stage -gt 1 ]] || stage=2
  [[ $affix =~ ^[A-Za-z0-9_]*$ ]] || die "--affix takes letters, digits and _, not \"$affix\"."
  stop_stage=${stop_stage:-999}
  require_integer 0 seed stop_stage
  require_integer 1 nj max_threads
  [ "$stage" -le "$stop_stage" ] || die "--stage $stage comes after --stop-stage $stop_stage."
  [ "$stage" -le "$(grep -c '^if stage ' "$0")" ] || die "there is no stage $stage. See $0 --help."
  work_dir=$(absolute "${work_dir:-$recipe_dir/work/$dataset}")
  [[ $units == phones || $units == graphemes ]] || die "--units takes phones or graphemes."
  [[ $cmvn =~ ^(speaker|utterance|none)$ ]] || die "--cmvn takes speaker, utterance or none."
  [[ $vtln =~ ^(ml|sex|none)$ ]] || die "--vtln takes ml, sex or none."
  for name in corpus lexicon lm sounds from update untranscribed estimator questions mfcc_config feature_config; do
    [[ -n ${!name:-} && $name=${!name} != "estimator=${no_estimator:-}" ]] || continue
    file=${!name}
    if [[ $name == estimator && $file == pretrained:* ]]; then
      encoder=${file#pretrained:}
      [ -n "$encoder" ] || die "--estimator pretrained: needs a name or a folder after it."
      if [ -d "$encoder" ]; then encoder=$(absolute "${encoder%/}"); fi
      [ -n "${layer+set}" ] || die "this recipe takes no pretrained encoder. Name a trained system."
      continue
    fi
    # conf/... also finds the files that come with the recipes.
    if [[ ! -e $file && $file == conf/* ]]; then file=$root/$file; fi
    [ -e "$file" ] || die "--${name//_/-}: there is no $file. Check the path."
    printf -v "$name" %s "$(absolute "${file%/}")"
  done
  IFS=$'\t' read -r -a files <<<"$text"
  text=
  for file in ${files[@]+"${files[@]}"}; do
    [ -f "$file" ] || die "--text: there is no file $file. Check the path."
    text=${text:+$text$'\t'}$(absolute "$file")
  done
  [[ $dataset == custom || -z $tier$text$sounds$train_set$dev_set$test_set$channel$spelling_marks ]] ||
    die "--tier, --text, --sounds, --train-set, --dev-set, --test-set, --channel and" \
      "--spelling-marks are for --dataset custom. Add that."
  start_dir=$PWD sizes_dir=$root/conf/${recipe_dir##*/}
  anchor_runner
}

# The runner is called from the work dir, so the files that --cmd names get absolute paths.
anchor_runner() {
  local word words=("$cmd")
  # shellcheck disable=SC2162  # a backslash keeps a space inside a word
  [ -f "$cmd" ] || read -a words <<<"$cmd"
  cmd=
  for word in ${words[@]+"${words[@]}"}; do
    if [[ -f $word && ($word == */* || -n $cmd) ]]; then word=$(absolute "$word"); fi
    word=${word//\\/\\\\}
    cmd=${cmd:+$cmd }${word// /\\ }
  done
}

check_work_dir() {
  local name
  check_format "$work_dir/$record"
  check_format "$work_dir/log/stages.tsv"
  if [ ! -f "$work_dir/$record" ]; then
    if [[ $stage -le 1 && (-e $work_dir/data || -e $work_dir/exp) ]]; then
      die "$work_dir has a data or exp folder that no recipe of ours made, and stage 1 would" \
        "overwrite it. Choose another --work-dir, or start from --stage 2."
    fi
  elif [ "$stage" -gt 1 ]; then
    for name in "${stage_one_options[@]}"; do
      # One corpus can have many spellings, and stage 1 alone reads it.
      [[ $name != corpus && $given_options == *" $name "* ]] || continue
      [[ $name != from || $dataset == custom ]] || continue # no other has sets to hold out
      if ! [[ ${!name} == "$(recorded "$name")" || ${!name} -ef $(recorded "$name") ]]; then
        die "--${name//_/-} is \"${!name}\", but $work_dir was prepared with" \
          "\"$(recorded "$name")\". Start from --stage 1, or choose another --work-dir."
      fi
    done
  fi
  if [[ $stage -gt 1 && ! -d $work_dir/data ]]; then
    die "$work_dir has no data yet. Start from --stage 1, or check --work-dir and --dataset."
  fi
}

# note_time STAGE TITLE: log when a stage begins, and with "end" that the last one is over.
note_time() {
  [ -s log/stages.tsv ] || echo "# posteria stage times, format 1" >log/stages.tsv
  printf '%s\t%s\t%s\t%s\n' "$$" "$SECONDS" "$1" "${2:-}" >>log/stages.tsv
}

# stage NUMBER TITLE: announce a stage, and succeed if it is to run.
stage() {
  [[ $1 -ge $stage && $1 -le $stop_stage ]] || return 1
  [ "$1" != "${current_stage:-}" ] || return 0
  journal end "$1" "$2" || exit
  current_stage=$1
  printf '[%d:%02d] Stage %d: %s\n' $((SECONDS / 60)) $((SECONDS % 60)) "$1" "$2" >&2
  discard exp/results.tsv exp/report.html || exit # they would describe systems that are about to change
  note_time "$1" "$2"
}

# step NAME ARGUMENT...: run steps/NAME.sh with the recipe's jobs, job runner and normalisation.
step() {
  local common=(--nj "$nj" --max-threads "$max_threads" --cmd "$cmd")
  case $1 in
    train_mono | train_tri | train_lda_mllt | train_sat | train_mlp | train_tdnn | train_mmi | train_reservoir)
      common+=(--cmvn "$cmvn" --norm-vars "$norm_vars")
      ;;
  esac
  case $1 in # those that may start flat. The others inherit it from their alignments
    train_mono | train_mmi | train_klhmm) common+=(${topology:+--topology "$topology"}) ;;
  esac
  [ "$1" != tune ] || common+=(--cache cache)
  once "$POSTERIA_ROOT/steps/$1.sh" "${common[@]}" "${@:2}"
}

# require_choices NAME CHOICE...: stop unless each word of that option is one of the choices.
require_choices() {
  local word
  for word in ${!1//,/ }; do
    [[ " ${*:2} " == *" $word "* ]] || die "--${1//_/-}: \"$word\" is not one of: ${*:2}."
  done
}

# require_numbers NAME: stop unless each word of that option is a whole number.
require_numbers() {
  local word
  for word in ${!1//,/ }; do
    [[ $word =~ ^(0|[1-9][0-9]*)$ ]] || die "--${1//_/-} takes whole numbers, not \"$word\"."
  done
}

# Take the column of conf/RECIPE/DATASET.sizes, or of all.sizes, that suits the training set.
# Given options stay.
size_models() {
  local minutes name value chosen='' explicit=$given_options
  [ -f data/train/utt2dur ] || die "data/train has no utt2dur. Start from --stage 1."
  minutes=$(awk '{ sum += $2 / 60 } END { printf "%.1f", sum }' data/train/utt2dur)
  while read -r name value; do
    [[ $explicit != *" ${name//-/_} "* ]] || continue
    set_option "$name" "$value" "$size_table: "
    chosen="$chosen --$name $value"
  done < <(awk -v minutes="$minutes" '
    { sub(/\r$/, "") }
    /^#/ || !NF { next }
    $1 == "minutes" { for (column = 2; column < NF && $(column + 1) <= minutes + 0; column++); next }
    { print $1, $column }' "$size_table")
  given_options=$explicit
  echo "Sizes for $minutes minutes of training speech:$chosen" >&2
}

. "${BASH_SOURCE[0]%/*}/stages.sh"
. "${BASH_SOURCE[0]%/*}/resume.sh"
read_recipe_options "$@"
[[ -z $affix || -f $work_dir/$record ]] || die "$work_dir has no run yet. Run the recipe without --affix first."
check_work_dir
. "${BASH_SOURCE[0]%/*}/ensure_path.sh"
export POSTERIA_FIRST_RUN=${affix:+$work_dir}
if [ -n "$affix" ]; then
  (cd "$work_dir" && "$POSTERIA_ROOT/utils/variant.py" start "$affix")
  work_dir=$work_dir/affix/$affix
fi
{ mkdir -p "$work_dir" 2>/dev/null && [ -w "$work_dir" ]; } ||
  die "cannot write in $work_dir. Name a folder of your own with --work-dir."
cd "$work_dir" || exit 1
start_run
if declare -F choose_encoder >/dev/null; then choose_encoder; fi
size_table=$sizes_dir/$dataset.sizes
[ -f "$size_table" ] || size_table=$sizes_dir/all.sizes
if [[ -n $encoder && -f $sizes_dir/pretrained.sizes ]]; then size_table=$sizes_dir/pretrained.sizes; fi
echo "Working in $work_dir" >&2
SECONDS=0
if [ ! -s path.sh ] || grep -q '^# posteria' path.sh; then
  path_script=$(printf '# posteria, for job runners such as queue.pl\n. %q\n%s' \
    "$POSTERIA_ROOT/path.sh" "export OMP_NUM_THREADS=\${OMP_NUM_THREADS:-1}")
  [ "$path_script" = "$(cat path.sh 2>/dev/null)" ] || outputs write path.sh <<<"$path_script"
fi
if [ -f "$size_table" ]; then
  if stage 1 "Prepare the data, and size the models to it"; then
    prepare_sets
    once get-utt2dur data/train # even if it is there: a resumed run must make the same calls
  fi
  size_models
fi
