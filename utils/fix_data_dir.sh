#!/usr/bin/env bash
# Sort a data dir and drop incomplete utterances. See --help.
set -euo pipefail
. "$(dirname "$0")/ensure_path.sh"
exec fix-data-dir "$@"
