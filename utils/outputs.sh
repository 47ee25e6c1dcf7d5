# shellcheck shell=bash
# Steps and recipes replace and remove files through these, so that a user's own are backed up.

outputs() { "$POSTERIA_ROOT/utils/outputs.py" "$@"; }

# discard [--by TOOL] FILE...: as rm -f. Python starts only if one of the files is there.
discard() {
  local file
  for file; do
    if [ -e "$file" ]; then
      ${before_discarding:-}
      outputs discard "$@"
      return
    fi
  done
}

# put_copy SOURCE TARGET: as cp, of one file.
put_copy() { cmp -s -- "$1" "$2" || outputs copy "$1" "$2"; }
