#!/usr/bin/env bash
# Run the tests, installing what they need on first use. Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."
export POSTERIA_EXTRAS="test${POSTERIA_EXTRAS:+,$POSTERIA_EXTRAS}"
# shellcheck source=../path.sh
. ./path.sh
unset POSTERIA_EXTRAS
python3 -m compileall -q src # hundreds of tools start, even where Python may write no bytecode
export OMP_NUM_THREADS=1     # idle BLAS threads would spin on the other worker's core
# Three workers keep two cores busy, since some tests wait for daemons and signals.
exec python3 -m pytest --numprocesses=3 --dist=worksteal "$@"
