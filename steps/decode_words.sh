#!/usr/bin/env bash
# Recognise isolated words, writing SYSTEM/decode_<set>/hyp.txt for each data dir.
#
# Usage: steps/decode_words.sh [options] SYSTEM DATA...
set -euo pipefail
tool=decode-words
. "$(dirname "$0")/../utils/step.sh"

[ -f "$1/words.npz" ] || die "$1 has no words.npz. Run steps/train_words.sh."
run_tool "$1/log/decode.log" "$@"
