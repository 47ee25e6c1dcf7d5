# shellcheck shell=bash
# The body of steps/make_mfcc.sh and the other make_*.sh, which source it in place of step.sh.

write_utt2num_frames=false  # also list the number of each utterance's frames
. "${BASH_SOURCE[0]%/*}/step.sh"

# extract_features KIND CONFIG DATA [LOG_DIR [FEATURE_DIR]]
extract_features() {
  local kind=$1 config=$2 data=$3 logs=${4:-$3/log} store=${5:-$3/data} name base job
  local options=(${tool_options[@]+"${tool_options[@]}"})
  name=$(basename "$data")
  base=$store/raw_${kind}_$name
  if [[ $config == "conf/$kind.conf" && ! -e $config ]]; then config=$POSTERIA_ROOT/$config; fi
  [ -f "$data/wav.scp" ] || die "$data has no wav.scp. Check the path, or list the audio there."
  # A recipe has its own work dir, where a few logs from a refused command do no harm.
  if [ -n "${POSTERIA_RECIPE_PID:-}" ]; then are_checked=true; fi
  check_options --config="$config"

  mkdir -p "$store"
  split_for_jobs "$data"
  if [ -f "$data/segments" ]; then options+=(--segments="$part/segments"); fi
  if [[ $kind =~ ^(mfcc|fbank|plp)$ && -f $data/spk2warp ]]; then
    options+=(--vtln-map="ark:$part/spk2warp" --utt2spk="ark:$part/utt2spk")
  elif [[ $kind =~ ^(mfcc|fbank|plp)$ && -f $data/utt2warp ]]; then
    options+=(--vtln-map="ark:$part/utt2warp")
  fi
  if [ "$write_utt2num_frames" = true ]; then options+=(--write-num-frames="ark,t:$base.JOB.frames"); fi
  # The jobs read a copy, because they would replace JOB in the original's path too.
  cat -- "$config" >"$base.conf"
  # The features that are there stay whole until all new ones are.
  run_jobs JOB=1:"$nj" "$logs/make_${kind}_$name.JOB.log" \
    "${tool:?}" --config="$base.conf" ${options[@]+"${options[@]}"} \
    --write-utt2dur="ark,t:$base.JOB.utt2dur" --write-description="$base.JOB.json" \
    "scp:$part/wav.scp" "ark,scp:$base.JOB.new,$base.JOB.places"
  discard "$data"/{feats.scp,cmvn.scp,fmllr.scp,feats.json,utt2num_frames}
  for ((job = 1; job <= nj; job++)); do
    mv -- "$base.$job.new" "$base.$job.ark"
    sed 's/\.new\(:[0-9]*\)$/.ark\1/' <"$base.$job.places" >"$base.$job.scp"
    rm -- "$base.$job.places"
  done
  put_copy "$base.1.json" "$data/feats.json"
  rm -- "$base".[0-9]*.json
  merge_jobs "$data/utt2dur" "$base.JOB.utt2dur"
  merge_jobs "$data/feats.scp" "$base.JOB.scp"
  if [ "$write_utt2num_frames" = true ]; then
    merge_jobs "$data/utt2num_frames" "$base.JOB.frames"
  fi
}
