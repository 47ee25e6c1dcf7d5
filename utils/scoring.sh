# shellcheck shell=bash
# The steps that leave lattices source this in place of step.sh.

skip_scoring=false  # in Kaldi's command line, write no wer_* files
scoring_opts=       # options for local/score.sh or score-lattices, such as "--max-lmwt 20"
. "${BASH_SOURCE[0]%/*}/step.sh"

forget_lattices() { discard "$1"/{hyp.txt,num_jobs,lat.*.gz,wer_*}; }

# finish_lattices DIR: note that all jobs have written theirs.
finish_lattices() {
  outputs record "$1"/lat.*.gz
  outputs write "$1/num_jobs" <<<"$nj"
}

# score DATA GRAPH DIR: by the experiment's own script where Kaldi can run it, or else by ours.
score() {
  local words
  read -r -a words <<<"$scoring_opts"
  if [ "$skip_scoring" = true ]; then
    return
  elif [ -x local/score.sh ] && command -v lattice-best-path >/dev/null; then
    local/score.sh ${words[@]+"${words[@]}"} --cmd "$cmd" "$@"
  elif [ -f "$1/text" ]; then
    score-lattices ${words[@]+"${words[@]}"} "$1" "$3"
  fi
}
