#!/usr/bin/env bash
# Run a recipe with several seeds, and pool their errors for one test of each difference.
#
# Usage: utils/seeds.sh [options] WORK RECIPE [RECIPE'S OPTION...]
# Example: utils/seeds.sh --pairs klhmm:hybrid work/seeds egs/quickstart/run.sh --dataset an4
#
# Each run has the work dir WORK/seedN. One that has finished with the same options is not repeated.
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
for word in "$@"; do
  case ${word%%=*} in --seed | --work[-_]dir | --affix) die "leave out ${word%%=*}. Each run gets its own." ;; esac
done
. "$(dirname "$0")/ensure_path.sh"

runs=() given=$(printf '%q ' "$recipe" "$@" && cksum <"$recipe")
for word in "$@"; do
  if [ -f "${word#--*=}" ]; then given="$given $(cksum <"${word#--*=}")"; fi
done
for ((seed = 0; seed < seeds; seed++)); do
  run=$work/seed$seed
  runs+=("$run")
  if [[ ! -f $run/exp/results.tsv || $(cat "$run/log/command" 2>/dev/null) != "$given" ]]; then
    rm -f "$run/log/command"
    bash "$recipe" "$@" --seed $seed --work-dir "$run" >&2
    printf '%s\n' "$given" >"$run/log/command"
  fi
done
tables=$(pool-results ${pairs:+--pairs "$pairs"} "${runs[@]}")
printf '%s\n' "$tables" | tee "$work/pooled.txt"
