#!/usr/bin/env bash
# Run the tests, installing what they need on first use. Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."
export POSTERIA_EXTRAS="test${POSTERIA_EXTRAS:+,$POSTERIA_EXTRAS}"
# shellcheck source=../path.sh
. ./path.sh
unset POSTERIA_EXTRAS
python3 -m compileall -q src   # hundreds of tools start, even where Python may write no bytecode
export OMP_NUM_THREADS=1       # idle BLAS threads would spin on the other worker's core
export OMP_WAIT_POLICY=passive # and so would PyTorch's, where a recipe asks for two
# Thousands of short processes spend less time on page faults if glibc asks for huge pages.
export GLIBC_TUNABLES="${GLIBC_TUNABLES:-glibc.malloc.hugetlb=1}"
# Three workers keep two cores busy, since some tests wait for daemons and signals.
exec python3 -m pytest --numprocesses=3 --dist=worksteal "$@"
