#!/usr/bin/env bash
# Store what a release gives its users, for tests/releases to run on every later library.
#
# Usage: tests/releases/store.sh CHECKOUT
#
# CHECKOUT is a clone of the release. This writes tests/releases/COMMIT/work.tar.xz: a tiny work dir
# of SYNTHETIC speech, with a system of every kind, exported models, and the words that the release
# found with them.
set -euo pipefail
checkout=$(cd "$1" && pwd)
target=$(cd "$(dirname "$0")" && pwd)/$(git -C "$checkout" rev-parse --short=7 HEAD)
work=/tmp/posteria-work # the tests replace this path wherever it stands
# shellcheck source=../../path.sh
. "$checkout/path.sh"
mkdir "$work"
mkdir -p "$target"

cd "$work"
printf -- '--%s\n' 'dataset-options=--train-utts=60 --dev-utts=4 --test-utts=3' gaussians=150 \
  hidden-layers=1 hidden-units=32 epochs=12 mlp-states=0 tied-states=160 gmm-states=150 \
  sat-gaussians=160 adapt=true report=false nj=1 >tiny.conf
"$checkout/egs/quickstart/run.sh" --work-dir . --config tiny.conf
inputs=(data/train data/lang exp/hybrid exp/gmm_mono_ali)
align.sh data/dev data/lang exp/gmm_mono exp/dev_ali
grow_tree.sh --tied-states 160 "${inputs[@]}" exp/tree
train-vtln --gaussians=4 data/train exp/vtln
learn_dictionary.sh --atoms 1 --context 0 --classes phones "${inputs[@]}" exp/atoms
train_sparse_hmm.sh --classes phones "${inputs[@]}" exp/atoms exp/sparse
train_tandem.sh --iterations 2 --gaussians 150 --tied-states 150 "${inputs[@]}" exp/tandem
train_reservoir.sh --neurons 40 --tree exp/hybrid \
  data/train data/lang exp/gmm_mono_ali data/dev exp/dev_ali exp/reservoir
combine.sh exp/hybrid exp/reservoir data/lang data/dev exp/combined
for system in exp/{sparse,tandem,reservoir,combined}; do
  tune.sh data/dev data/lang "$system"
  decode.sh data/test "$system"
done
train_words.sh --classes phones --distance cosine data/test exp/hybrid exp/dtw
train_words.sh --classes phones --matcher posteriors --method exemplars --atoms 0 --pool 4 --context 0 \
  data/test exp/hybrid exp/sparse_words
for system in exp/{dtw,sparse_words}; do decode_words.sh "$system" data/test; done

mkdir -p models examples/{first,second}
clips=(data/local/wav/test/*.wav)
cp "${clips[0]}" examples/first
cp "${clips[1]}" examples/second
export-model exp/klhmm models/klhmm
export-model exp/klhmm_sat models/klhmm_sat
enroll --estimator exp/hybrid examples models/enrolled
for model in models/*; do transcribe "$model" data/local/wav/test >"$model.tsv"; done

rm -r examples path.sh .lock data/local/wav/{train,dev} data/*/{split*,log} exp/*/log exp/*/decode_*/log
journal=$(<.journal.json)
printf '%s\n' "${journal//"$checkout"/\/tmp\/posteria}" >.journal.json
tar --owner=0 --group=0 --numeric-owner --sort=name -cf - . | xz -9e >"$target/work.tar.xz"
rm -r "$work"
