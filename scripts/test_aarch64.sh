#!/usr/bin/env bash
# Run tests on 64-bit ARM from a Debian machine of any kind, under user-mode QEMU.
#
#   scripts/test_aarch64.sh [PYTEST ARGUMENTS]    by default, the tests of the kernels
#
# It needs Debian's qemu-user and pip, and installs nothing: Debian's arm64 Python and the aarch64
# wheels are unpacked under $AARCH64_ROOT. Emulation checks results, and says nothing of speed.
set -euo pipefail
cd "$(dirname "$0")/.."
root=$(realpath -m "${AARCH64_ROOT:-build/aarch64}")
host_python=${PYTHON:-python3}

if ! command -v qemu-aarch64 >/dev/null; then
  printf 'qemu-aarch64 is not installed.\nRun: apt-get install qemu-user\n' >&2
  exit 1
fi
arm=(qemu-aarch64 -L "$root" -cpu "${QEMU_CPU:-neoverse-n1}" "$root/usr/bin/python3")

if [ ! -e "$root/.ready" ]; then
  # With lists and a status file of its own, apt leaves this machine's packages alone.
  mkdir -p "$root"/apt/{lists,archives}/partial
  touch "$root/apt/status"
  apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64
    -o "Dir::State=$root/apt" -o "Dir::State::status=$root/apt/status" -o "Dir::Cache=$root/apt")
  "${apt[@]}" update
  "${apt[@]}" install --download-only --no-install-recommends python3 libstdc++6
  for package in "$root"/apt/archives/*.deb; do dpkg --extract "$package" "$root"; done
  [ -e "$root/lib" ] || ln -s usr/lib "$root/lib"

  version=$("${arm[@]}" -c 'import sys; print("%d.%d" % sys.version_info[:2])')
  "$host_python" -c 'import tomllib
with open("pyproject.toml", "rb") as file:
    print(*tomllib.load(file)["project"]["dependencies"], sep="\n")' >"$root/requirements.txt"
  "$host_python" -m pip install --quiet --target "$root/wheels" --only-binary :all: \
    --python-version "$version" --platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64 \
    --requirement "$root/requirements.txt" hypothesis pytest
  touch "$root/.ready"
fi

export PYTHONPATH="$PWD:$root/wheels" NUMBA_CACHE_DIR="$root/kernels"
"${arm[@]}" -c 'import platform, numba, dofield.apply.kernels as kernels
print(platform.machine(), "Python", platform.python_version(), "numba", numba.__version__,
      "with vectors of", kernels.VECTOR_BYTES, "bytes")'
# The other files there start further interpreters, which an emulated process cannot do by itself.
[ $# -gt 0 ] || set -- tests/apply/kernels/test_kernels.py tests/apply/kernels/test_lines.py
exec "${arm[@]}" -m pytest -p no:cacheprovider "$@"
