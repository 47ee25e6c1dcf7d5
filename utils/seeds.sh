#!/usr/bin/env bash
# Run a recipe with several seeds, and pool their errors for one test of each difference.
#
# Usage: utils/seeds.sh [options] WORK RECIPE [RECIPE'S OPTION...]
# Example: utils/seeds.sh --pairs klhmm:hybrid work/seeds egs/quickstart/run.sh --dataset an4
#
# Each run has the work dir WORK/seedN, and its seed in the place of a value SEED. A finished run is
# repeated only if its options, the files that they name or posteria itself have changed.
# The tables of pool-results are printed, and kept as WORK/pooled.txt.
set -euo pipefail
seeds=3  # how many runs, with seeds from 0
pairs=   # systems to compare, such as a:b,c_*:d_* (default: each with the best on dev)
. "$(dirname "$0")/options.sh"

# Its own options end at WORK. Those after it are the recipe's.
own=()
while [[ ${1:-} == -* ]]; do
  if [[ $1 == *=* || $# -eq 1 ]]; then own+=("$1") && shift; else own+=("$1" "$2") && shift 2; fi
done
parse_options ${own[@]+"${own[@]}"}
require_integer 1 seeds
[[ $# -ge 2 && -f $2 ]] || die "give a folder to work in, and then a recipe's run.sh. See $0 --help."
work=$1 recipe=$2
shift 2
affix='' before=''
for word in "$@"; do
  case ${word%%=*} in --seed | --work[-_]dir) die "leave out ${word%%=*}. Each run gets its own." ;; esac
  if [[ $before == --affix || $word == --affix=* ]]; then affix=${word#--affix=}; fi
  before=$word
done
. "$(dirname "$0")/ensure_path.sh"

runs=() inputs=$("$POSTERIA_ROOT/utils/journal.py" stamp "$recipe" "$@")
for ((seed = 0; seed < seeds; seed++)); do
  run=$work/seed$seed options=() given=$inputs
  runs+=("$run")
  if [ -n "$affix" ]; then
    given="$given $(cat "$run/log/command" 2>/dev/null)" || die "$run has no run yet. Start without --affix."
    run=$run/affix/$affix
  fi
  for word in "$@"; do
    if [[ $word == SEED || $word == *=SEED ]]; then word=${word%SEED}$seed; fi
    options+=("$word")
  done
  if [[ ! -f $run/exp/results.tsv || $(cat "$run/log/command" 2>/dev/null) != "$given" ]]; then
    rm -f "$run/log/command"
    bash "$recipe" ${options[@]+"${options[@]}"} --seed $seed --work-dir "$work/seed$seed" >&2
    printf '%s\n' "$given" >"$run/log/command"
  fi
done
tables=$(pool-results ${pairs:+--pairs "$pairs"} "${runs[@]}")
printf '%s\n' "$tables" | tee "$work/pooled.txt"
