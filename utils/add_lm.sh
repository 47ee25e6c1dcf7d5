#!/usr/bin/env bash
# Compile an ARPA language model into a lang dir. See --help.
set -euo pipefail
. "$(dirname "$0")/ensure_path.sh"
exec add-lm "$@"
