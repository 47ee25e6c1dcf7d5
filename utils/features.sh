# shellcheck shell=bash
# The body of steps/make_mfcc.sh and the other make_*.sh. Source it after step.sh.
# shellcheck disable=SC2154  # nj, part and tool_options come from step.sh

# extract_features KIND CONFIG DATA [LOG_DIR [FEATURE_DIR]]
extract_features() {
  local kind=$1 config=$2 data=$3 logs=${4:-$3/log} store=${5:-$3/data} name base
  local options=(${tool_options[@]+"${tool_options[@]}"})
  name=$(basename "$data")
  base=$store/raw_${kind}_$name
  if [[ $config == "conf/$kind.conf" && ! -e $config ]]; then config=$POSTERIA_ROOT/$config; fi
  [ -f "$data/wav.scp" ] || die "$data has no wav.scp. Check the path, or list the audio there."

  mkdir -p "$store"
  discard "$data"/{feats.scp,cmvn.scp,fmllr.scp,feats.json,utt2num_frames}
  split_for_jobs "$data"
  if [ -f "$data/segments" ]; then options+=(--segments="$part/segments"); fi
  if [[ $kind =~ ^(mfcc|fbank|plp)$ && -f $data/spk2warp ]]; then
    options+=(--vtln-map="ark:$part/spk2warp" --utt2spk="ark:$part/utt2spk")
  elif [[ $kind =~ ^(mfcc|fbank|plp)$ && -f $data/utt2warp ]]; then
    options+=(--vtln-map="ark:$part/utt2warp")
  fi
  # The jobs read a copy, because they would replace JOB in the original's path too.
  cat -- "$config" >"$base.conf"
  run_jobs JOB=1:"$nj" "$logs/make_${kind}_$name.JOB.log" \
    "compute-$kind-feats" --config="$base.conf" ${options[@]+"${options[@]}"} \
    --write-utt2dur="ark,t:$base.JOB.utt2dur" --write-description="$part/feats.json" \
    "scp:$part/wav.scp" "ark,scp:$base.JOB.ark,$base.JOB.scp"
  put_copy "${part%JOB}1/feats.json" "$data/feats.json"
  merge_jobs "$data/utt2dur" "$base.JOB.utt2dur"
  merge_jobs "$data/feats.scp" "$base.JOB.scp"
}
