#!/usr/bin/env bash
# Make an alignment dir from a table with the phone of each frame, such as ark:phones.ark.
# Kaldi's own alignment dirs need no importing.
#
# Usage: steps/import_alignments.sh [options] DATA LANG PHONES ALIGNMENTS
set -euo pipefail
tool=import-alignments
. "$(dirname "$0")/../utils/step.sh"
data=$1 lang=$2 phones=$3 dir=$4

nj=1 # an archive is read whole by each job
discard "$dir/ali.scp" "$dir/topology.json"
run_jobs "$dir/log/import.log" "$tool" ${tool_options[@]+"${tool_options[@]}"} \
  "$data" "$lang" "$phones" "ark,scp:$dir/ali.1.ark,$dir/ali.1.scp"
put_copy "$lang/phones.txt" "$dir/phones.txt"
merge_jobs "$dir/ali.scp" "$dir/ali.JOB.scp"
