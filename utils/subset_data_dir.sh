#!/usr/bin/env bash
# Make a smaller data dir. See --help.
set -euo pipefail
. "$(dirname "$0")/ensure_path.sh"
exec subset-data-dir "$@"
