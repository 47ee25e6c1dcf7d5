#!/usr/bin/env bash
# Make a lang dir from a dict dir. See --help.
set -euo pipefail
. "$(dirname "$0")/ensure_path.sh"
exec prepare-lang "$@"
