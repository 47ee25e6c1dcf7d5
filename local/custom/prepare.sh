#!/usr/bin/env bash
# Write the dataset's data dirs, dict dir and language model. See --help.
set -euo pipefail
. "$(dirname "$0")/../../utils/ensure_path.sh"
exec prepare-corpus "$@"
