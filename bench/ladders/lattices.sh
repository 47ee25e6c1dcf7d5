#!/usr/bin/env bash
# Decode dev's adapted features into lattices with the model of a ladder, or judge such lattices.
#
# Usage: lattices.sh kaldi|posteria BEAM LATTICE_BEAM, in that side's folder
#    or: lattices.sh score FOLDER, in Kaldi's
set -euo pipefail
case $1 in
  kaldi)
    mkdir -p sat/lattices
    for job in 1 2; do
      speakers=--utt2spk=ark:data/dev/utt2spk
      apply-cmvn $speakers ark:mfcc/dev.$job.cmvn scp:mfcc/dev.$job.scp ark:- |
        splice-feats --left-context=3 --right-context=3 ark:- ark:- |
        transform-feats lda/final.mat ark:- ark:- |
        transform-feats $speakers ark:dev/trans.$job ark:- ark:- |
        gmm-latgen-faster --acoustic-scale=0.083333 --beam="$2" --lattice-beam="$3" --max-active=7000 \
          --allow-partial=true sat/final.mdl sat/HCLG.fst ark:- "ark:| gzip >sat/lattices/lat.$job.gz" &
    done
    wait -n
    wait -n
    ;;
  posteria)
    # shellcheck source=../../path.sh
    . "$(dirname "$0")/../../path.sh"
    decode.sh --nj 2 --acwt 0.083333 --beam "$2" --lattice-beam "$3" --skip-scoring true \
      --transform-dir sat/dev sat/graph data/dev sat/lattices
    ;;
  score)
    lattices="ark:gunzip -c $(printf %q "$2")/sat/lattices/lat.[12].gz |"
    cat data/dev/split2/[12]/text.int >references
    for setting in {7..20}_{0,0.5,1}; do
      lattice-scale --inv-acoustic-scale="${setting%_*}" "$lattices" ark:- |
        lattice-add-penalty --word-ins-penalty="${setting#*_}" ark:- ark:- | lattice-best-path ark:- ark,t:- |
        compute-wer --text ark:references ark:- | awk 'NR == 1 { print "WER:", $2 }'
    done | sort -k2,2n | sed -n 1p
    lattice-oracle "$lattices" ark:references ark:/dev/null 2>&1 |
      sed -n 's/.*Overall %WER \([0-9.]*\).*/oracle WER: \1/p'
    ;;
esac
