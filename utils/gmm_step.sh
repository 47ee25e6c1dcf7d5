# shellcheck shell=bash
# The steps that train GMMs source this in place of step.sh. It adds Kaldi's command line to ours.
# shellcheck disable=SC2154

num_iters=   # Kaldi's name for --iterations
cmvn_opts=   # as in Kaldi, such as --norm-vars=false
delta_opts=  # as in Kaldi, such as --delta-order=1
spreads=true
. "${BASH_SOURCE[0]%/*}/step.sh"

tool_options+=(${num_iters:+--iterations="$num_iters"})
read -r -a words <<<"$cmvn_opts $delta_opts"
for word in ${words[@]+"${words[@]}"}; do
  case $word in
    --norm-means=true) ;;
    --norm-means=false) tool_options+=(--cmvn=none) ;;
    *) tool_options+=("$word") ;;
  esac
done

# train_tied [LEAVES GAUSSIANS] DATA LANG ALIGNMENTS SYSTEM
train_tied() {
  if [ $# -eq 6 ]; then
    tool_options+=(--tied-states="$1" --gaussians="$2")
    shift 2
    if [[ $tool == train-sat && " ${tool_options[*]}" != *" --features-of="* ]]; then
      if [ -f "$3/final.npz" ]; then
        tool_options+=(--features-of="$3")
      elif [ -f "$3/final.mat" ]; then
        echo "${0##*/}: warning: $3/final.mat is not used, so the features have deltas" >&2
      fi
    fi
    # Kaldi's training leaves alignments beside its model, and ours does not.
    if [[ -f $3/final.npz && ! -f $3/ali.scp ]]; then
      check_options
      substep align_fmllr "$1" "$2" "$3" "$4/ali"
      set -- "$1" "$2" "$4/ali" "$4"
    fi
  fi
  train "$@"
}
