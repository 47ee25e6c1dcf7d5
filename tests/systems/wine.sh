#!/usr/bin/env bash
# Install posteria for Windows under Wine, and compare its commands with those on Linux.
#
# Usage: tests/systems/wine.sh WORK RECORDINGS MODEL...
#
# It needs Debian's wine, wine64 and binutils-mingw-w64-x86-64, micromamba, and a python3 with posteria.
# RECORDINGS is a folder of a few short files with speech. The installation stays in WORK.
set -euo pipefail
[ $# -ge 3 ] || { sed -n '2,7s/^# *//p' "$0" && exit 1; }
root=$(cd "$(dirname "$0")/../.." && pwd)
mkdir -p "$1"
work=$(cd "$1" && pwd)
export WINEPREFIX=$work/prefix WINEDEBUG=-all LC_ALL=C.UTF-8
# Wine 8's libraries for C and C++ lack too much, so take Microsoft's from beside Python.
export WINEDLLOVERRIDES='ucrtbase,msvcp140=n,b;winedbg.exe,mscoree,mshtml=d'
export HF_HUB_ETAG_TIMEOUT=600 # the sockets of Windows refuse a very long one
export HF_HUB_DISABLE_SYMLINKS=1 # Wine 8 claims to make links, and makes none
exec > >(cat) 2>&1 # Python under Wine 8 does not start if its output is a file
unset PYTHONPATH PYTHONDONTWRITEBYTECODE
python=$work/python venv="$work/Zoë's tools"

if [ ! -f "$work/installed" ]; then
  # Later Pythons ask for the system's version in a way that Wine 8 lacks.
  micromamba create --quiet --yes --prefix "$python" --platform win-64 --channel conda-forge python=3.11
  rm -r "${python:?}/lib" # Windows has only Lib
  # Libraries in Rust take random bytes from a DLL that Wine 8 lacks. This one passes the call on.
  printf 'EXPORTS\nProcessPrng = advapi32.SystemFunction036\n' >"$work/random.def"
  x86_64-w64-mingw32-ld --shared --entry 0 "$work/random.def" -o "$python/bcryptprimitives.dll"
  wine winecfg -v win10
  wine "$python/python.exe" -m venv --system-site-packages "$venv"
  wine reg add 'HKCU\Environment' /v TMPDIR /d 'D:\Zoë\Ŋ temp' /f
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
