# shellcheck shell=bash
# What every step starts with: the tools, its options and arguments, and helpers for its jobs.
# The step's "# Usage:" line, and any "#    or:" after it, say how many arguments it takes.

nj=1        # jobs or threads to run at once
cmd=run.py  # job runner, by Kaldi's JOB=1:N convention
max_threads=8  # most threads for work that stays in one job

. "${BASH_SOURCE[0]%/*}/ensure_path.sh"
. "${BASH_SOURCE[0]%/*}/options.sh"
. "${BASH_SOURCE[0]%/*}/outputs.sh"
parse_options "$@"
set -- ${arguments[@]+"${arguments[@]}"}
require_integer 1 nj max_threads
threads=$((nj < max_threads ? nj : max_threads))

check_argument_count() {
  local usage usages word words least most
  usages=$(sed -En 's/^# (Usage|   or): //p' "$0")
  while IFS= read -r usage; do
    least=0 most=0
    read -r -a words <<<"${usage#*\[options\]}"
    for word in "${words[@]}"; do
      [[ $word == \[* ]] || least=$((least + 1))
      [[ $word == *... ]] && most=$((most + $1))
      most=$((most + 1))
    done
    [[ $1 -lt $least || $1 -gt $most ]] || return 0
  done <<<"$usages"
  die "wrong number of arguments. ${unlike_kaldi:+$unlike_kaldi }Usage: ${usages//$'\n'/ or }"
}
check_argument_count $#

runner=("$cmd")
# shellcheck disable=SC2162  # a backslash keeps a space inside a word
[ -f "$cmd" ] || read -a runner <<<"$cmd"
if ! command -v "${runner[0]:-}" >/dev/null; then
  [[ /${runner[0]:-} == */run.pl ]] || die "--cmd: cannot find the job runner \"$cmd\"."
  runner=(run.py) cmd=run.py # for a Kaldi recipe where there is no Kaldi
fi

# check_options [OPTION...]: stop if the tool would refuse these, or those that were given for it.
check_options() {
  set -- "$@" ${tool_options[@]+"${tool_options[@]}"}
  [[ $# -eq 0 || -n ${are_checked:-} ]] || POSTERIA_CHECK_OPTIONS=1 "${tool:?}" "$@" || exit
  are_checked=true
}
# shellcheck disable=SC2034  # discard runs it
before_discarding=check_options

# substep NAME ARGUMENT...: run another step with the same jobs.
substep() {
  "$POSTERIA_ROOT/steps/$1.sh" --nj "$nj" --max-threads "$max_threads" --cmd "$cmd" "${@:2}"
}

# adapt_copy DATA LANG SYSTEM WORDS COPY: leave DATA as it is, for other systems to use meanwhile.
adapt_copy() {
  subset-data-dir --utt-list="$1/utt2spk" "$1" "$5"
  substep adapt "$5" "$2" "$3" "$4"
}

# run_jobs [JOB=1:N] LOG COMMAND...
run_jobs() { "${runner[@]}" "$@"; }

# run_tool LOG ARGUMENT...: the step's tool, as one job with threads. If the step has set
# `spreads`, a cluster's runner is instead left to the tool, which sums its statistics in nj jobs.
# With spreads=cluster, on one machine it has no more threads than any other.
run_tool() {
  local command=("${tool:?}" ${tool_options[@]+"${tool_options[@]}"})
  local is_local=
  if [[ ${runner[0]##*/} == run.p[yl] ]]; then is_local=true; fi
  if [[ -z ${spreads:-} || $spreads$is_local == clustertrue ]]; then
    run_jobs --num-threads "$threads" "$1" "${command[@]}" --num-threads="$threads" "${@:2}"
  elif [ -n "$is_local" ]; then
    run_jobs --num-threads "$nj" "$1" "${command[@]}" --num-threads="$nj" "${@:2}"
  else
    run.py --num-threads "$threads" "$1" "${command[@]}" --num-threads="$nj" \
      --max-threads="$max_threads" --cmd="$cmd" --job-dir="${1%/log/*}" "${@:2}"
  fi
}

# forget_decoding SYSTEM [FILE...]: remove what a new model or graph would make stale.
forget_decoding() {
  discard "$1/graph.npz" "$1/decode.conf" "$1/links.json" "$1"/decode_*/hyp.txt "${@:2}"
}

# train INPUT... OUTPUT: run the step's tool.
train() {
  local input
  for input in "${@:1:$#-1}"; do
    [[ -e $input || $input == none || $input == features || $input == *:* ]] ||
      die "there is no $input. Check the path, or run the stage that makes it."
  done
  forget_decoding "${!#}" "${!#}/history.json"
  run_tool "${!#}/log/train.log" "$@"
}

# split_for_jobs DATA: set `part` to each job's share of a data dir. A tiny one lowers nj.
split_for_jobs() {
  local count
  count=$(grep -c '[^[:space:]]' "$1/utt2spk" 2>/dev/null) || count=1
  if [ "$count" -lt "$nj" ]; then nj=$count; fi
  split-data "$1" "$nj"
  # shellcheck disable=SC2034  # for the caller
  part=$1/split$nj/JOB
}

# merge_jobs OUTPUT PATTERN: sort the files PATTERN, with JOB from 1 to nj, into one and remove them.
# In a script file, paths become absolute, so that it can be read from any directory.
merge_jobs() {
  local job merged=${1%/*}/.${1##*/}.$$.partial files=()
  for ((job = 1; job <= nj; job++)); do files+=("${2%JOB*}$job${2##*JOB}"); done
  sort -k1,1 -- "${files[@]}" | awk -v is_script="$([[ $1 == *.scp ]] && echo 1)" '
    is_script && $2 !~ /^\// { $0 = $1 " " ENVIRON["PWD"] "/" substr($0, length($1) + 2) }
    { print }' >"$merged"
  outputs write "$1" <"$merged"
  rm -- "$merged" "${files[@]}"
}
