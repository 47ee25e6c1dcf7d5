#!/usr/bin/env bash
# From audio to a scored speaker-adapted GMM with Kaldi's programs, in two jobs.
#
# Usage: kaldi.sh LEAVES GAUSSIANS, in a folder that bench/kaldi.py has prepared
#
# The schedules, beams and scales are the defaults of Kaldi's own steps: monophones, triphones on
# deltas, LDA with MLLT, then fMLLR. A J in a command stands for the job's number.
set -euo pipefail
leaves=$1 gaussians=$2 lang=data/lang
silence=$(cat $lang/phones/silence.csl) set=

both() {
  bash -o pipefail -c "${1//J/1}" &
  bash -o pipefail -c "${1//J/2}"
  wait $!
}
count() { gmm-info "$1" | awk '/gaussians/ { print $NF }'; }

# take SET [MATRIX [TRANSFORMS]]: set the commands that give its features, unadapted and adapted.
take() {
  set=data/$1/split2/J
  normal="apply-cmvn --utt2spk=ark:$set/utt2spk ark:mfcc/$1.J.cmvn scp:mfcc/$1.J.scp ark:- |"
  spliced="$normal splice-feats --left-context=3 --right-context=3 ark:- ark:- |"
  plain="$normal add-deltas ark:- ark:- |"
  if [ -n "${2:-}" ]; then plain="$spliced transform-feats $2 ark:- ark:- |"; fi
  feats=$plain${3:+" transform-feats --utt2spk=ark:$set/utt2spk ark:$3 ark:- ark:- |"}
}

graphs() {
  both "compile-train-graphs --read-disambig-syms=$lang/phones/disambig.int $1/tree $1/final.mdl \
    $lang/L.fst ark:$set/text.int ark:$1/graphs.J"
}

align() {
  both "$feats gmm-align-compiled --transition-scale=1 --acoustic-scale=0.1 --self-loop-scale=0.1 \
    --beam=${2:-10} --retry-beam=40 $1/final.mdl ark:$1/graphs.J ark,s,cs:- ark:$1/ali.J"
}

update() {
  both "$feats gmm-acc-stats-ali $1/final.mdl ark,s,cs:- ark,s,cs:$1/ali.J $1/acc.J"
  gmm-sum-accs - "$1"/acc.[12] | gmm-est --power=0.25 "${@:2}" "$1/final.mdl" - "$1/final.mdl"
}

posteriors() { echo "ark,s,cs:ali-to-post ark:$1/ali.J ark:- | weight-silence-post 0 $silence $1/final.mdl ark:- ark:- |"; }

# begin FROM TO: a tree on the present features, and a first model for it.
begin() {
  both "$feats acc-tree-stats --ci-phones=$(cat $lang/phones/context_indep.csl) $1/final.mdl \
    ark,s,cs:- ark:$1/ali.J $2/stats.J"
  sum-tree-stats "$2/stats" "$2"/stats.[12]
  cluster-phones "$2/stats" $lang/phones/sets.int - | cat - $lang/phones/extra_questions.int >"$2/questions"
  compile-questions $lang/topo "$2/questions" "$2/questions.bin"
  build-tree --max-leaves="$leaves" --cluster-thresh=-1 "$2/stats" $lang/phones/roots.int \
    "$2/questions.bin" $lang/topo "$2/tree"
  gmm-init-model --write-occs="$2/occs" "$2/tree" "$2/stats" $lang/topo "$2/final.mdl"
  gmm-mixup --mix-up="$leaves" "$2/final.mdl" "$2/occs" "$2/final.mdl"
  both "convert-ali $1/final.mdl $2/final.mdl $2/tree ark:$1/ali.J ark:$2/ali.J"
  graphs "$2"
}

# iterate FOLDER [COMMAND]: the command estimates a transform again.
iterate() {
  local i
  for ((i = 1; i < 35; i++)); do
    if ((i % 10 == 0)); then align "$1"; fi
    if [[ $i =~ ^(2|4|6|12)$ ]]; then "${2:-:}"; fi
    update "$1" --mix-up=$((leaves + (gaussians - leaves) * (i > 26 ? 25 : i - 1) / 25))
  done
}

mllt() {
  both "$feats gmm-acc-mllt --rand-prune=4 lda/final.mdl ark,s,cs:- '$(posteriors lda)' lda/mllt.J"
  est-mllt lda/change lda/mllt.[12]
  gmm-transform-means lda/change lda/final.mdl lda/final.mdl
  compose-transforms lda/change lda/final.mat lda/final.mat
}

# refit FOLDER MODEL POSTERIORS: improve the transforms in that folder.
refit() {
  both "$feats gmm-est-fmllr --spk2utt=ark:$set/spk2utt $2 ark,s,cs:- '$3' ark:$1/change.J &&
    compose-transforms --b-is-affine=true ark:$1/change.J ark:$1/trans.J ark:$1/new.J &&
    mv $1/new.J $1/trans.J"
}
fmllr() { refit sat sat/final.mdl "$(posteriors sat)"; }

make_graph() {
  local disambig=$lang/phones/disambig.int
  fsttablecompose $lang/L_disambig.fst $lang/G.fst | fstdeterminizestar --use-log=true |
    fstminimizeencoded | fstpushspecial |
    fstcomposecontext --read-disambig-syms=$disambig --write-disambig-syms=sat/marks sat/labels |
    fstarcsort >sat/CLG.fst
  make-h-transducer --disambig-syms-out=sat/marks --transition-scale=1 sat/labels sat/tree \
    sat/final.mdl | fsttablecompose - sat/CLG.fst | fstdeterminizestar --use-log=true |
    fstrmsymbols sat/marks | fstrmepslocal | fstminimizeencoded |
    add-self-loops --self-loop-scale=0.1 --reorder=true sat/final.mdl |
    fstconvert --fst_type=const >sat/HCLG.fst
}

decode() {
  local scale=--acoustic-scale=0.083333 search weigh
  search="gmm-latgen-faster $scale --lattice-beam=6 --allow-partial=true"
  weigh="lattice-to-post $scale ark:- ark:- | weight-silence-post 0.01 $silence sat/final.mdl ark:- ark:- |"
  take "$1" lda/final.mat
  both "$feats $search --beam=10 --max-active=2000 sat/final.alimdl sat/HCLG.fst ark:- ark:- | $weigh
    gmm-post-to-gpost sat/final.alimdl 'ark,s,cs:$feats' ark:- ark:- |
    gmm-est-fmllr-gpost --spk2utt=ark:$set/spk2utt sat/final.mdl 'ark,s,cs:$feats' ark,s,cs:- ark:$1/trans.J"
  take "$1" lda/final.mat "$1/trans.J"
  both "$feats $search --beam=13 --max-active=7000 --determinize-lattice=false sat/final.mdl \
    sat/HCLG.fst ark:- ark:$1/raw.J"
  refit "$1" sat/final.mdl "ark,s,cs:lattice-determinize-pruned $scale --beam=4 ark:$1/raw.J ark:- | $weigh"
  both "$feats gmm-rescore-lattice sat/final.mdl ark:$1/raw.J ark,s,cs:- ark:- |
    lattice-determinize-pruned $scale --beam=6 ark:- ark:- | gzip >$1/lat.J.gz"
}

# best SET WEIGHT PENALTY: write its best words, and print their errors.
best() {
  gunzip -c "$1"/lat.[12].gz | lattice-scale --inv-acoustic-scale="$2" ark:- ark:- |
    lattice-add-penalty --word-ins-penalty="$3" ark:- ark:- | lattice-best-path ark:- ark,t:- |
    awk 'NR == FNR { word[$2] = $1; next } { for (i = 2; i <= NF; i++) $i = word[$i] } 1' \
      $lang/words.txt - >"$1/hyp.$2.$3"
  compute-wer --text --mode=all "ark:data/$1/text" "ark:$1/hyp.$2.$3" | awk 'NR == 1 { print $4 }'
}

mkdir -p mfcc mono deltas lda sat dev test
for name in train dev test; do
  both "compute-mfcc-feats --config=mfcc.conf scp:data/$name/split2/J/wav.scp ark:- |
    copy-feats --compress=true ark:- ark,scp:mfcc/$name.J.ark,mfcc/$name.J.scp &&
    compute-cmvn-stats --spk2utt=ark:data/$name/split2/J/spk2utt scp:mfcc/$name.J.scp ark:mfcc/$name.J.cmvn"
done
both "cat mfcc/train.[12].cmvn >mfcc/short.J.cmvn && cat mfcc/train.[12].scp |
  awk 'NR == FNR { is[\$1]; next } \$1 in is' data/short/split2/J/utt2spk - >mfcc/short.J.scp"

take short
gmm-init-mono --shared-phones=$lang/phones/sets.int \
  --train-feats="ark:${feats//J/1} subset-feats --n=10 ark:- ark:- |" $lang/topo 39 mono/final.mdl mono/tree
first=$(count mono/final.mdl)
graphs mono
both "$feats align-equal-compiled ark:mono/graphs.J ark,s,cs:- ark:mono/ali.J"
update mono --min-gaussian-occupancy=3 --mix-up="$first"
for ((i = 1; i < 40; i++)); do
  if ((i <= 10 || (i <= 20 ? i % 2 == 0 : i % 3 == 2))); then align mono $((i == 1 ? 6 : 10)); fi
  update mono --mix-up=$((first + (1000 - first) * (i > 31 ? 30 : i - 1) / 30))
done
take train
graphs mono
align mono
echo "$SECONDS s: monophones"

begin mono deltas
iterate deltas
align deltas
echo "$SECONDS s: triphones"

both "$spliced acc-lda --rand-prune=4 deltas/final.mdl ark,s,cs:- '$(posteriors deltas)' lda/lda.J"
est-lda --dim=40 lda/final.mat lda/lda.[12]
take train lda/final.mat
begin deltas lda
iterate lda mllt
align lda
echo "$SECONDS s: LDA and MLLT"

both "$feats gmm-est-fmllr --spk2utt=ark:$set/spk2utt lda/final.mdl ark,s,cs:- '$(posteriors lda)' ark:sat/trans.J"
take train lda/final.mat sat/trans.J
begin lda sat
iterate sat fmllr
both "ali-to-post ark:sat/ali.J ark:- |
  gmm-acc-stats-twofeats sat/final.mdl 'ark,s,cs:$feats' 'ark,s,cs:$plain' ark,s,cs:- sat/acc.J"
gmm-sum-accs - sat/acc.[12] |
  gmm-est --power=0.25 --remove-low-count-gaussians=false sat/final.mdl - sat/final.alimdl
echo "$SECONDS s: fMLLR"

make_graph
echo "$SECONDS s: graph"
decode dev
decode test
read -r _ weight penalty < <(for weight in {7..20}; do
  for penalty in 0 0.5 1; do echo "$(best dev "$weight" $penalty) $weight $penalty" & done
  wait
done | sort -n)
best test "$weight" "$penalty" >/dev/null
for name in dev test; do cp "$name/hyp.$weight.$penalty" $name/hyp.txt; done
echo "$SECONDS s: decoding, with LM weight $weight and penalty $penalty"
