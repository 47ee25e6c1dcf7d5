#!/usr/bin/env bash
# Check a data dir against Kaldi's rules. See --help.
set -euo pipefail
. "$(dirname "$0")/ensure_path.sh"
exec validate-data-dir "$@"
