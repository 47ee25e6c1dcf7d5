#!/usr/bin/env bash
# Carry an alignment dir over to a lang dir with other units, such as whole words or graphemes.
#
# Usage: steps/convert_alignments.sh [options] DATA LANG ALIGNMENTS NEW_LANG NEW_ALIGNMENTS
set -euo pipefail
. "$(dirname "$0")/../utils/step.sh"
dir=$5

[ ! "$3" -ef "$dir" ] || die "$dir holds the alignments to convert. Name another folder."
nj=1 # there is nothing to search
discard "$dir/ali.scp"
run_jobs "$dir/log/convert.log" convert-alignments --write-topology="$dir/topology.json" \
  "${@:1:4}" "ark,scp:$dir/ali.1.ark,$dir/ali.1.scp"
put_copy "$4/phones.txt" "$dir/phones.txt"
merge_jobs "$dir/ali.scp" "$dir/ali.JOB.scp"
