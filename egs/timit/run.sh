#!/usr/bin/env bash
# Triefenbach et al. (2013): phone recognition with reservoirs, beside GMMs and combined with them.
#
# Usage: egs/timit/run.sh [options]
#
# conf/timit/DATASET.conf overrides the sizes below. Lists are separated by commas or spaces.
set -euo pipefail
dataset=timit                     # custom for your own speech, or another folder of local/
networks=uni_ci,uni_cd,bi_ci,bi_cd,uni_wide  # direction and targets of each network; wide is ci at cd's size
layers=2                          # layers of each network, a row each
side_layers=0                     # if not 0, all but plain bi_cd get this many, and no further rows
neurons=2000                      # neurons in a layer
prior_scale=1                     # factor on the log priors that divide a network's posteriors
frame_step=1                      # fit each readout to one frame in this many
warp=0                            # greatest random frequency warp of the readout's training frames
components=0                      # principal components of the log posteriors for the next layer; 0 gives it their roots
search_neurons=0                  # choose each layer's settings on dev with this many; 0 does not
realign=false                     # align again with each layer, for the next
orders=1,3                        # orders of more language models, beside the bigram
normalisations=mvn,vtln,vtln_mvn  # more rows of the triphone GMM, bi_cd and their combination
warp_method=ml                    # method of VTLN: ml, or sex as in the paper
rule=sum                          # combine the likelihoods (sum), or their logarithms (log)
sil_prob=0.1                      # probability of a pause between two phones that the transcripts do not show
mfcc_config=conf/mfcc_hamming.conf  # options for compute-mfcc-feats
mono_gaussians=1000               # Gaussians in the monophone GMM
tied_states=516                   # tied states of the triphone GMM, and so of the cd networks
gaussians=3000                    # Gaussians in the triphone GMM
beam=10                           # beam of the search
max_active=3000                   # most paths in the search
tuning_max_active=1000            # most paths that the search keeps while tuning on dev
. "$(dirname "$0")/../../utils/recipe.sh"
require_choices networks uni_ci uni_cd bi_ci bi_cd uni_wide bi_wide
require_choices orders 1 3 4
require_choices normalisations mvn vtln vtln_mvn
require_choices warp_method ml sex
require_choices rule sum log
require_integer 1 layers neurons frame_step tied_states
require_integer 0 side_layers components
[ -z "$lm" ] || die "this recipe trains its own language models, of phones. Leave out --lm."
[[ $given_options != *" cmvn "* && $given_options != *" norm_vars "* && $vtln == none ]] ||
  die "this recipe compares normalisations: choose them with --normalisations."

# use [NORMALISATION]: set the folder of data dirs, and what ends the systems' names.
use() {
  sets=data suffix=${1:+_$1} cmvn=utterance norm_vars=false
  if [[ ${1:-} == vtln* ]]; then sets=data/vtln; fi
  if [[ ${1:-} == *mvn ]]; then cmvn=speaker norm_vars=true; fi
}

# is_side NETWORK: is it only there to be compared with the plain bi_cd?
is_side() { [[ $side_layers -gt 0 && $1$suffix != bi_cd ]]; }
depth_of() { if is_side "$1"; then echo "$side_layers"; else echo "$layers"; fi; }

# train_network DIRECTION_TARGETS: exp/reservoir_DIRECTION_TARGETS_LAYER, for each layer.
train_network() {
  local layer system=exp/gmm_tri$suffix alignments=exp/gmm_tri${suffix}_ali size=$neurons
  local tree=(--tied-states 0) below=() dynamics
  case $1 in
    *_cd) tree=(--tree "$system" --tied-states "$tied_states") ;;
    *_wide) size=$((neurons * tied_states / (3 * $(wc -l <data/lang/phones/sets.txt)))) ;;
  esac
  for ((layer = 1; layer <= $(depth_of "$1"); layer++)); do
    case $layer,$components in # the paper's section 6.2, but on components all keep the second's
      1,*) dynamics=(--radius 0.5 --leak 0.3) ;;
      2,* | *,[1-9]*) dynamics=(--radius 0.8 --leak 0.3) ;;
      *) dynamics=(--radius 0.6 --leak 1) ;;
    esac
    if [[ $realign == true && $layer -gt 1 ]]; then
      alignments=${system}_ali
      step align $sets/train data/lang "$system" "$alignments"
    fi
    system=exp/reservoir_$1${suffix}_$layer
    step train_reservoir --bidirectional "$([[ $1 == bi_* ]] && echo true || echo false)" \
      --neurons "$size" --search-neurons "$search_neurons" --seed "$((100 * seed + layer))" \
      --frame-step "$frame_step" --warp "$warp" --prior-scale "$prior_scale" \
      "${dynamics[@]}" "${tree[@]}" ${below[@]+"${below[@]}"} \
      $sets/train data/lang "$alignments" $sets/dev "exp/gmm_tri${suffix}_ali_dev" "$system"
    below=(--below "$system" --components "$components")
    if [ "$components" -gt 0 ]; then below+=(--input-scale 0.35); fi
  done
}

# Each normalisation has these networks, and the paper's unnormalised features have all.
networks_for() { if [ -z "$1" ]; then echo "${networks//,/ }"; else echo bi_cd; fi; }
read -r -a variants <<<"${normalisations//,/ }"
variants=("" ${variants[@]+"${variants[@]}"})

# The rows, each as "SYSTEM NORMALISATION". Those of Table 2 are decoded with each order too.
rows=(exp/gmm_mono) by_order=()
for variant in "${variants[@]}"; do
  use "$variant"
  best=("exp/gmm_tri$suffix")
  rows+=("exp/gmm_tri$suffix $variant")
  for network in $(networks_for "$variant"); do
    for ((layer = 1; layer <= $(depth_of "$network"); layer++)); do
      rows+=("exp/reservoir_$network${suffix}_$layer $variant")
    done
    if [[ $network != *_cd ]] || is_side "$network"; then continue; fi
    best+=("exp/reservoir_$network${suffix}_$layers" "exp/combined_$network$suffix")
    rows+=("exp/combined_$network$suffix $variant")
  done
  if [ -z "$variant" ]; then by_order=("${best[@]}"); fi
done
search=(--beam "$beam" --max-active "$max_active" --tuning-max-active "$tuning_max_active")

if stage 1 "Prepare the data as phones, and train their language models"; then
  lm=none prepare_sets
  dict=$(dict_for "$units")
  once words-to-phones "$dict" data/local/dict_of_phones data data/{train,dev,test}
  for order in 2 ${orders//,/ }; do
    lang=data/lang$([ "$order" = 2 ] || echo "_${order}gram") arpa=data/local/phones_${order}gram.arpa
    once train-lm --order "$order" --held-out data/dev/text \
      --lexicon data/local/dict_of_phones/lexicon.txt data/train/text "$arpa"
    once prepare_lang.sh --position-dependent-phones false --sil-prob "$sil_prob" \
      data/local/dict_of_phones "<UNK>" data/local/lang "$lang"
    once add_lm.sh "$arpa" "$lang"
  done
fi

if stage 2 "Compute MFCCs, and for VTLN again with each speaker's warp"; then
  make_features mfcc "$mfcc_config"
  if [[ $normalisations == *vtln* ]]; then
    copy_sets data/vtln
    vtln=$warp_method make_features mfcc "$mfcc_config" data/vtln
  fi
fi

if stage 3 "Train the GMMs, and align with them"; then
  for variant in "${variants[@]}"; do
    use "$variant"
    if [ -z "$variant" ]; then
      train_gmms data/train "$mono_gaussians" "$tied_states" "$gaussians"
    else
      train_triphones $sets/train exp/gmm_tri_ali "$tied_states" "$gaussians" "exp/gmm_tri$suffix"
    fi
    step align $sets/dev data/lang "exp/gmm_tri$suffix" "exp/gmm_tri${suffix}_ali_dev"
  done
fi

if stage 4 "Train the reservoir networks, layer by layer"; then
  for variant in "${variants[@]}"; do
    use "$variant"
    for network in $(networks_for "$variant"); do train_network "$network"; done
  done
fi

if stage 5 "Combine each cd network with its GMM"; then
  for row in "${rows[@]}"; do
    read -r system variant <<<"$row"
    [[ $system == exp/combined_* ]] || continue
    use "$variant"
    step combine --rule "$rule" --beam "$beam" --max-active "$tuning_max_active" \
      "exp/gmm_tri$suffix" "${system/combined/reservoir}_$layers" data/lang $sets/dev "$system"
  done
fi

if stage 6 "Tune each system on dev, then decode dev and test"; then
  for row in "${rows[@]}"; do
    read -r system variant <<<"$row"
    use "$variant"
    evaluate "$system" $sets data/lang "${search[@]}"
  done
  for order in ${orders//,/ }; do
    for system in "${by_order[@]}"; do
      once copy-system "$system" "data/lang_${order}gram" "${system}_${order}gram"
      evaluate "${system}_${order}gram" data "data/lang_${order}gram" "${search[@]}"
    done
  done
fi

if stage 7 "Score"; then
  systems=("${rows[@]%% *}")
  for order in ${orders//,/ }; do systems+=("${by_order[@]/%/_${order}gram}"); done
  show-results data exp/results.tsv "${systems[@]}"
  if [[ $layers -gt 1 && -n $networks ]]; then plot-sweep --x-label layers exp/results.tsv exp/layers.png; fi
fi
finish
