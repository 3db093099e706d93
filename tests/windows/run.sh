#!/usr/bin/env bash
# Installs neurotide in a Windows Python, and runs checks.py with it under Wine.
# Usage: run.sh PYTHON FOLDER [arguments of pytest]. PYTHON has pip, and FOLDER keeps the downloads.
set -euo pipefail
cd "$(dirname "$0")/../.."
pip=("$1" -m pip install --quiet --quiet --no-compile --upgrade --only-binary :all:)
folder=$(realpath -m "$2")
shift 2

for tool in wine wineserver x86_64-w64-mingw32-gcc micromamba unshare ip; do
    command -v $tool >/dev/null || {
        echo "$tool is missing. Install micromamba, and on Debian or Ubuntu:"
        echo "sudo apt install wine wine64 gcc-mingw-w64-x86-64-win32 iproute2"
        exit 1
    } >&2
done

python=$folder/python
pip+=(--platform win_amd64 --python-version 3.11 --target "$python/Lib/site-packages")
if ! cmp -s pyproject.toml "$folder/pyproject.toml"; then
    rm -rf "$python" "$folder/pyproject.toml"
    CONDA_OVERRIDE_WIN=10 micromamba create --yes --quiet --prefix "$python" --platform win-64 \
        --override-channels --channel conda-forge python=3.11 ucrt
    rm -rf "$python/lib"  # Wine would confuse it with Lib
    x86_64-w64-mingw32-gcc -shared -o "$python/bcryptprimitives.dll" tests/windows/prng.c -ladvapi32
    # pip judges environment markers by this machine, so what only Windows needs is named here.
    "${pip[@]}" . colorama tzdata pytest pytest-timeout pyxdf
    cp pyproject.toml "$folder"
fi
"${pip[@]}" --no-deps .

export WINEPREFIX=$folder/wine WINEDEBUG=-all WINEDLLOVERRIDES="mscoree=;mshtml=;ucrtbase=n,b"
export WINEPATH="Z:$python/Library/bin"
# Left unset, these make neurotide use its own LSL settings and Windows' own folders.
unset DISPLAY WAYLAND_DISPLAY LSLAPICFG PYTHONPATH NEUROTIDE_CACHE

# In a network of its own, with nothing but a loopback.
user=$([ "$(id -u)" = 0 ] || echo --map-current-user --keep-caps)
unshare $user --net bash -euc '
    ip link set lo up
    trap "wineserver --kill || true" EXIT
    wine winecfg -v win10
    wine --version
    wine "$0" -P -m pytest -c tests/windows/pytest.ini tests/windows/checks.py "$@" </dev/null 2>&1 | cat
    exit "${PIPESTATUS[0]}"
' "$python/python.exe" "$@"
