#!/usr/bin/env bash
# Write the dataset's data dirs, dict dir and language model. See --help.
set -euo pipefail
. "$(dirname "$0")/../../utils/ensure_path.sh"
exec python3 "$(dirname "$0")/prepare.py" "$@"
