# shellcheck shell=bash
# The steps that decode source this in place of step.sh.
# shellcheck disable=SC2154

acwt=          # as in Kaldi: 1 / the LM weight. Lattices then hold the system's scores unscaled
# shellcheck disable=SC2034
first_beam=10  # beam of decode_fmllr.sh's passes before the last
tool=decode-data
. "${BASH_SOURCE[0]%/*}/scoring.sh"

weighting=()
if [ -n "$acwt" ]; then
  weight=$(awk -v acwt="$acwt" 'BEGIN { if (acwt + 0 > 0) print 1 / acwt; else exit 1 }') ||
    die "--acwt takes a number above 0, not \"$acwt\"."
  weighting=(--lm-weight="$weight" --lattice-lm-weight="$weight")
fi

# find_system GRAPH OUT: as in Kaldi, the system is the folder above OUT. Set `system` and `tuned`.
find_system() {
  system=$(dirname "$2")
  [ -f "$1/graph.npz" ] || die "$1 has no graph.npz. Make it with our utils/mkgraph.sh."
  [ -f "$system/final.npz" ] ||
    die "$system has no final.npz. Name a folder inside one that our steps trained."
  tuned=$system/decode.conf
  [ -f "$tuned" ] || tuned=$1/decode.conf
}

# decode SYSTEM GRAPH DATA DIR LATTICES [OPTION...], with the options in the file `tuned`.
decode() {
  local options=(${weighting[@]+"${weighting[@]}"} ${tool_options[@]+"${tool_options[@]}"} "${@:6}")
  if [ "$5" = true ]; then
    options+=(--write-lattices="ark:$4/lat.JOB.gz" --write-words="$4/words.txt")
  fi
  split_for_jobs "$3"
  forget_lattices "$4"
  run_jobs JOB=1:"$nj" "$4/log/decode.JOB.log" "$tool" --config="$tuned" \
    ${options[@]+"${options[@]}"} "$1" "$2/graph.npz" "$part" "ark,t:$4/hyp.JOB.txt"
  if [ "$5" = true ]; then finish_lattices "$4"; fi
  merge_jobs "$4/hyp.txt" "$4/hyp.JOB.txt"
}
