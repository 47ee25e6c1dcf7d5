# shellcheck shell=bash
# One run at a time in a work dir, and going on after an interruption. recipe.sh sources it.
# shellcheck disable=SC2154

journal() { "$POSTERIA_ROOT/utils/journal.py" "$@"; }

# Lock the work dir, and see what an interrupted run has left.
start_run() {
  local line name identity=${0%/*} settings=()
  identity=${identity##*/}
  for name in "${stage_one_options[@]}" seed; do identity="$identity ${!name}"; done
  while IFS= read -r line; do
    name=${line%%=*}
    case $name in
      corpus | work_dir | affix | stage | stop_stage | allow_stale | nj | max_threads | cmd | report) ;;
      *) settings+=("$name=${!name}") ;;
    esac
  done <<<"$declarations"
  mkdir -p log
  export POSTERIA_EVENTS=$PWD/log/events.jsonl
  exec 9>>.lock
  journal start "$stage" "$allow_stale" "$given_options" "$identity" "${settings[@]}"
  export POSTERIA_RECIPE_PID=$$ # our job runners stop when it has gone
  trap 'exit 130' INT
}

# once PROGRAM ARGUMENT...: run it, unless the interrupted run finished it and nothing has changed.
# Whatever writes under data/ or exp/ goes through here, with those paths as its arguments.
# Its success is recorded when the next command or stage begins, so its failure must end the recipe.
once() {
  local status=0
  journal begin "$current_stage" "$@" || status=$?
  if [ $status -eq 3 ]; then
    echo "Done before the interruption: ${1##*/} ${!#}" >&2
  elif [ $status -eq 4 ]; then
    echo "Shared with the first run: ${1##*/} ${!#}" >&2
  else
    [ $status -eq 0 ] || exit $status
    "$@"
  fi
}

# A recipe's last line. After it, the same command starts afresh.
finish() {
  note_time end
  if [[ $report == true && -f exp/results.tsv ]]; then
    make-report --stage-times log/stages.tsv --events log/events.jsonl data exp/results.tsv exp/report.html
    echo "The report is $work_dir/exp/report.html" >&2
    echo "It holds audio, text and names of speakers, so share it only where those may go." >&2
  fi
  journal finish
  if [[ -n $affix && -f exp/results.tsv ]]; then
    (cd "$POSTERIA_FIRST_RUN" && "$POSTERIA_ROOT/utils/variant.py" finish "$affix")
  fi
}
