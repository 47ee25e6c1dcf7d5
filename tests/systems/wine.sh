#!/usr/bin/env bash
# Install posteria for Windows under Wine, and compare its commands with those on Linux.
#
# Usage: tests/systems/wine.sh WORK RECORDINGS MODEL...
#
# It needs Wine (Debian's wine and wine64), micromamba, and posteria on PATH. RECORDINGS is a folder
# of a few short files with speech. The installation stays in WORK for the next run.
set -euo pipefail
[ $# -ge 3 ] || { sed -n '2,7s/^# *//p' "$0" && exit 1; }
root=$(cd "$(dirname "$0")/../.." && pwd)
mkdir -p "$1"
work=$(cd "$1" && pwd)
export WINEPREFIX=$work/prefix WINEDEBUG=-all LC_ALL=C.UTF-8
# NumPy needs more of the C library than Wine 8 has, so take Microsoft's from beside Python.
export WINEDLLOVERRIDES='ucrtbase=n,b;winedbg.exe,mscoree,mshtml=d'
unset PYTHONPATH PYTHONDONTWRITEBYTECODE
python=$work/python venv="$work/Zoë's tools"

if [ ! -f "$work/installed" ]; then
  # Later Pythons ask for the system's version in a way that Wine 8 lacks.
  micromamba create --quiet --yes --prefix "$python" --platform win-64 --channel conda-forge python=3.11
  rm -r "${python:?}/lib" # Windows has only Lib
  wine winecfg -v win10
  wine "$python/python.exe" -m venv --system-site-packages "$venv"
  ln -sfn "$work/d" "$WINEPREFIX/dosdevices/d:"
  python3 -m venv "$work/uv"
  "$work/uv/bin/pip" install --quiet uv
  touch "$work/installed"
fi
# uv reads the markers of dependencies as Windows would, which pip cannot do from here.
"$work/uv/bin/uv" pip install --quiet --target "$python/Lib/site-packages" \
  --python-version 3.11 --python-platform windows --requirements "$root/pyproject.toml"
"$work/uv/bin/uv" build --quiet --clear --wheel --out-dir "$work/wheel" "$root"
wine "$venv/Scripts/python.exe" -m pip install --quiet --isolated --no-index --no-deps --force-reinstall \
  "$work"/wheel/*.whl
python3 "$root/tests/systems/compare.py" "$venv/Scripts" "$work/d" "${@:2}"
