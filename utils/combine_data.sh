#!/usr/bin/env bash
# Join data dirs. See --help.
set -euo pipefail
. "$(dirname "$0")/ensure_path.sh"
exec combine-data "$@"
