# shellcheck shell=bash
# Source path.sh, unless the caller has already done so for this copy of the recipes.
if ! [[ $(command -v copy-feats) -ef ${BASH_SOURCE[0]%/*}/../bin/copy-feats &&
  $(command -v train_mono.sh) -ef ${BASH_SOURCE[0]%/*}/../steps/train_mono.sh &&
  $(command -v prepare_lang.sh) -ef ${BASH_SOURCE[0]%/*}/prepare_lang.sh ]]; then
  . "${BASH_SOURCE[0]%/*}/../path.sh"
elif ! [ "${POSTERIA_ROOT:-}" -ef "${BASH_SOURCE[0]%/*}/.." ]; then
  POSTERIA_ROOT=$(CDPATH='' cd -- "${BASH_SOURCE[0]%/*}/.." && pwd)
  export POSTERIA_ROOT
fi
export LC_ALL=C # for sort and awk, whatever has been set since
