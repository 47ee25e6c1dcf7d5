#!/usr/bin/env bash
# Print the least of the error rates that come in, with its file:  grep WER DIR/wer_* | best_wer.sh
set -euo pipefail
if [ $# -gt 0 ]; then
  sed -n '2s/^# //p' "$0"
  exit
fi
awk '(at = index($0, "%WER ")) && (best == "" || substr($0, at + 5) + 0 < least) {
    least = substr($0, at + 5) + 0
    best = substr($0, at) " " substr($0, 1, at - 2)
  }
  END { if (best != "") print best }'
