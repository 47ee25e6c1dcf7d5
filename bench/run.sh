#!/usr/bin/env bash
# Time posteria beside its peers, on real speech, and write a table of ratios.
#
# Usage: bench/run.sh [options]
#
# It needs Linux. docs/speed.md says what each row measures.
set -euo pipefail
rows=mfcc,mfcc_unlike,tables,tables_compressed,mlp,klhmm,decode,lasso,kl_sparse,kl_sparse_unpruned,dtw,reservoir,reservoir_long  # to run
checks=    # run these in place of the rows: start,jobs,quickstart,training_growth,length_growth
an4_dir=   # work dir of a finished AN4 quickstart; without it, one is made in bench/work
corpus=    # AN4, for that run; without it, it is downloaded
wsj_dir=   # work dir of a finished LibriSpeech run of egs/wsj, for the decode row
threads=1  # for both sides
repeats=5  # least runs of each side, in turn
output=    # the table (default: bench/results.tsv, or for checks bench/checks.tsv)
bench=$(dirname "$0")
. "$bench/../utils/options.sh"
parse_options "$@"
[ ${#arguments[@]} -eq 0 ] || die "unexpected argument \"${arguments[0]}\". See $0 --help."
require_integer 1 threads repeats
POSTERIA_EXTRAS=$([ -n "$checks" ] || echo bench) . "$bench/../path.sh"

if [ -z "$an4_dir" ]; then
  an4_dir=$bench/work/an4
  [ -f "$an4_dir/exp/results.tsv" ] || "$bench/../egs/quickstart/run.sh" --dataset an4 \
    --corpus "$corpus" --adapt false --work-dir "$an4_dir"
fi
if [ -n "$checks" ]; then
  exec python3 "$bench/steps.py" --checks="$checks" --repeats="$repeats" --corpus="$corpus" \
    "$an4_dir" "${output:-$bench/checks.tsv}"
fi
export OMP_NUM_THREADS=$threads OPENBLAS_NUM_THREADS=$threads MKL_NUM_THREADS=$threads
exec python3 "$bench/compare.py" --rows="$rows" --threads="$threads" --repeats="$repeats" \
  ${wsj_dir:+"--wsj-dir=$wsj_dir"} "$an4_dir" "${output:-$bench/results.tsv}"
