# shellcheck shell=bash
# Source this file to put posteria's tools, steps and utilities on PATH:  . ./path.sh
#
# A Python that already has posteria is used as it is. Otherwise the first use creates .venv
# beside this file and installs posteria there.

posteria_set_up() {
  local root python folder
  root=$(CDPATH='' cd -- "$(dirname -- "${BASH_SOURCE[0]:-$1}")" && pwd) || return 1
  for python in python3 python python3.14 python3.13 python3.12 python3.11 ""; do
    if [ -z "$python" ]; then
      echo "path.sh: error: posteria needs Python 3.11 or later. Install it, or put it on PATH." >&2
      return 1
    fi
    if "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then break; fi
  done
  folder=$("$python" "$root/utils/environment.py") || return 1
  export POSTERIA_ROOT="$root"
  export PATH="$root/bin:$root/steps:$root/utils:$folder:$PATH"
  export LC_ALL=C # Kaldi's tables are sorted by bytes
}
posteria_set_up "$0"
