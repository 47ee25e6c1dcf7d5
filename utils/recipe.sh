# shellcheck shell=bash
# What every recipe starts with: the common options, its sizes from conf/, and `stage`.
# It ends in the work dir, with bin/, steps/ and utils/ on PATH.

corpus=           # the unpacked corpus; open ones are downloaded without it
work_dir=         # where everything is written (default: work/DATASET beside run.sh)
stage=1           # first stage to run
stop_stage=       # last stage to run
nj=2              # jobs or threads to run at once
cmd=run.py        # job runner, by Kaldi's JOB=1:N convention
lexicon=          # pronunciations to use instead of the dataset's
lm=               # ARPA language model to use instead of the dataset's
units=phones      # phones, or graphemes, which need no lexicon
cmvn=speaker      # whose mean to remove from the features: speaker, utterance or none
norm_vars=true    # also scale them to unit variance
vtln=none         # warp each speaker's frequencies: by likelihood (ml), by sex, or none
train_minutes=    # train on only this much speech
seed=0            # seeds every random choice
dataset_options=  # more options for local/DATASET/prepare.sh

. "${BASH_SOURCE[0]%/*}/options.sh"

# Stage 1 writes down the options that only it acts on, so that a later start can be checked.
stage_one_options=(dataset corpus lexicon lm units vtln train_minutes dataset_options ${shots+shots})
record=recipe.conf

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
  local recipe_dir root name file
  recipe_dir=$(CDPATH='' cd -- "$(dirname -- "$0")" && pwd)
  root=$(CDPATH='' cd -- "${BASH_SOURCE[0]%/*}/.." && pwd)
  # Twice: the first reading names the dataset, whose sizes the second then overrides.
  parse_options "$@"
  [ ${#arguments[@]} -eq 0 ] || die "unexpected argument \"${arguments[0]}\". See $0 --help."
  require_integer 0 stage
  if [[ $stage -gt 1 && $given_options != *" dataset "* && -n $work_dir && -f $work_dir/$record ]]; then
    dataset=$(recorded dataset)
  fi
  if ! [[ $dataset =~ ^[A-Za-z0-9_-]+$ && -f $root/local/$dataset/prepare.sh ]]; then
    die "there is no dataset \"$dataset\". Choose from: $(cd "$root/local" && echo */ | tr -d /)."
  fi
  file=$root/conf/${recipe_dir##*/}/$dataset.conf
  if [ -f "$file" ]; then read_config "$file"; fi
  parse_options "$@"

  stop_stage=${stop_stage:-999}
  require_integer 0 seed stop_stage
  require_integer 1 nj
  [ "$stage" -le "$stop_stage" ] || die "--stage $stage comes after --stop-stage $stop_stage."
  [ "$stage" -le "$(grep -c '^if stage ' "$0")" ] || die "there is no stage $stage. See $0 --help."
  work_dir=$(absolute "${work_dir:-$recipe_dir/work/$dataset}")
  [[ $units == phones || $units == graphemes ]] || die "--units takes phones or graphemes."
  [[ $cmvn =~ ^(speaker|utterance|none)$ ]] || die "--cmvn takes speaker, utterance or none."
  [[ $vtln =~ ^(ml|sex|none)$ ]] || die "--vtln takes ml, sex or none."
  for name in corpus lexicon lm estimator questions mfcc_config feature_config; do
    [ -n "${!name:-}" ] || continue
    file=${!name}
    # conf/... also finds the files that come with the recipes.
    if [[ ! -e $file && $file == conf/* ]]; then file=$root/$file; fi
    [ -e "$file" ] || die "--${name//_/-}: there is no $file. Check the path."
    printf -v "$name" %s "$(absolute "${file%/}")"
  done
  if [[ ${cmd%% *} == */* ]]; then cmd=$(absolute "$cmd"); fi
}

check_work_dir() {
  local name
  if [ ! -f "$work_dir/$record" ]; then
    if [[ $stage -le 1 && (-e $work_dir/data || -e $work_dir/exp) ]]; then
      die "$work_dir has a data or exp folder that no recipe of ours made, and stage 1 would" \
        "overwrite it. Choose another --work-dir, or start from --stage 2."
    fi
  elif [ "$stage" -gt 1 ]; then
    for name in "${stage_one_options[@]}"; do
      # One corpus can have many spellings, and stage 1 alone reads it.
      [[ $name != corpus && $given_options == *" $name "* ]] || continue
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

# stage NUMBER TITLE: announce a stage, and succeed if it is to run.
stage() {
  [[ $1 -ge $stage && $1 -le $stop_stage ]] || return 1
  printf '[%d:%02d] Stage %d: %s\n' $((SECONDS / 60)) $((SECONDS % 60)) "$1" "$2" >&2
  rm -f exp/results.tsv # it would describe systems that are about to change
}

# step NAME ARGUMENT...: run steps/NAME.sh with the recipe's jobs, job runner and normalisation.
step() {
  local common=(--nj "$nj" --cmd "$cmd")
  case $1 in
    train_mono | train_tri | train_lda_mllt | train_sat | train_mlp | train_mmi | train_reservoir)
      common+=(--cmvn "$cmvn" --norm-vars "$norm_vars")
      ;;
  esac
  "$POSTERIA_ROOT/steps/$1.sh" "${common[@]}" "${@:2}"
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

. "${BASH_SOURCE[0]%/*}/stages.sh"
read_recipe_options "$@"
check_work_dir
. "${BASH_SOURCE[0]%/*}/ensure_path.sh"
mkdir -p "$work_dir"
cd "$work_dir" || exit 1
echo "Working in $work_dir" >&2
SECONDS=0
