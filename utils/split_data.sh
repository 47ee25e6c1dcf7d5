#!/usr/bin/env bash
# Divide a data dir into parts for jobs. See --help.
set -euo pipefail
. "$(dirname "$0")/ensure_path.sh"
exec split-data "$@"
