# shellcheck shell=bash
# The steps that align source this in place of step.sh.

extra_speech=0    # probability, around each word, of speech that the text leaves out
boost_silence=1   # factor on the likelihood of silence
# shellcheck disable=SC2034
use_graphs=false  # Kaldi's way to save time. The alignments are the same either way
. "${BASH_SOURCE[0]%/*}/step.sh"
tool=align-data tool_options=(--extra-speech="$extra_speech" --boost-silence="$boost_silence")

# align DATA LANG SYSTEM ALIGNMENTS
align() {
  [ -f "$3/final.npz" ] || die "$3 has no final.npz. Name a system that our steps trained."
  split_for_jobs "$1"
  discard "$4/ali.scp"
  run_jobs JOB=1:"$nj" "$4/log/align.JOB.log" \
    "$tool" --write-topology="$4/topology.json" "${tool_options[@]}" \
    "$3" "$2" "$part" "ark,scp:$4/ali.JOB.ark,$4/ali.JOB.scp"
  put_copy "$2/phones.txt" "$4/phones.txt"
  merge_jobs "$4/ali.scp" "$4/ali.JOB.scp"
}
