#!/usr/bin/env bash
# Check with pip that what an installation would take has wheels for both of Apple's chips and Windows.
#
# Usage: tests/systems/wheels.sh
set -euo pipefail
cd "$(dirname "$0")/../.."
scratch=$(mktemp -d)
trap 'rm -r "$scratch"' EXIT
python3 -m venv "$scratch/env"
"$scratch/env/bin/pip" install --quiet uv
for system in aarch64-apple-darwin:macosx_14_0_arm64 x86_64-apple-darwin:macosx_14_0_x86_64 windows:win_amd64; do
  # uv reads the markers as that system would. python_speech_features is plain Python, with no wheel.
  MACOSX_DEPLOYMENT_TARGET=14.0 "$scratch/env/bin/uv" pip compile --quiet --python-version 3.12 \
    --python-platform "${system%:*}" --no-emit-package python-speech-features pyproject.toml >"$scratch/wanted.txt"
  "$scratch/env/bin/pip" install --quiet --dry-run --no-deps --ignore-requires-python --only-binary :all: --python-version 3.12 \
    --platform "${system#*:}" --target "$scratch/none" --requirement "$scratch/wanted.txt"
  echo "${system#*:}: all $(grep -c == "$scratch/wanted.txt") have wheels"
done
