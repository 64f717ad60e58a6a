#!/usr/bin/env bash
# Checks the format of every source, and runs the linters. Reports all findings before it fails.
# shellcheck disable=SC2317  # The checks are called by name.
# Usage: tools/lint.sh [format] [shell] [python] [layers] [tidy]     (all of them by default)
set -euo pipefail
cd "$(dirname "$0")/.."

# The last three are installed only so that mypy can read their types.
python_tools=(ruff==0.17.5 mypy==2.4.1 numpy==2.4.6 thriftpy2==0.7.1 types-PyYAML==6.0.12.20250915)
venv=build/lint-venv

# Files that git tracks or would track, each ended by a NUL.
sources() { git ls-files -z --cached --others --exclude-standard -- "$@"; }

check_format() { sources '*.h' '*.cpp' | xargs -0 clang-format --dry-run --Werror; }

check_shell() { sources '*.sh' .ci/run 'packaging/debian/p*' | xargs -0 shellcheck; }

check_python() {
  local status=0
  [[ -x $venv/bin/pip ]] || /usr/bin/python3 -m venv "$venv" || return
  "$venv/bin/pip" install --quiet --disable-pip-version-check "${python_tools[@]}" || return
  sources '*.py' | xargs -0 "$venv/bin/ruff" check || status=1
  sources '*.py' | xargs -0 "$venv/bin/ruff" format --check || status=1
  sources '*.py' ':!tests' | xargs -0 --no-run-if-empty "$venv/bin/mypy" || status=1
  return $status
}

check_layers() { /usr/bin/python3 tools/check_layers.py; }

# Most of clang-tidy's time goes to library headers, so it reads each target's sources as one.
check_tidy() {
  tools/install-packages.sh build test || return
  tools/build.sh build-tidy -DCMAKE_DISABLE_PRECOMPILE_HEADERS=ON gorgeous_generated || return
  # The compile commands are g++'s, which has warnings that clang does not know. The last filter
  # drops clang-tidy's count of what it ignored in system headers.
  sed -n 's/^ *"file": "\(.*\)",\?$/\1/p' build-tidy/compile_commands.json | grep -v '_idl\.dir/' |
    xargs --delimiter='\n' --max-args=1 --max-procs="$(nproc)" clang-tidy -p build-tidy --quiet \
      --extra-arg=-Wthread-safety --extra-arg=-Wno-unknown-warning-option --extra-arg=-Wno-error 2>&1 |
    sed '/^[0-9]* warnings\? generated\.$/d'
}

checks=("$@")
(($# > 0)) || checks=(format shell python layers tidy)
for check in "${checks[@]}"; do
  if ! declare -F "check_$check" >/dev/null; then
    echo "$0: unknown check '$check': use format, shell, python, layers or tidy" >&2
    exit 2
  fi
done

tools/install-packages.sh lint
failed=()
for check in "${checks[@]}"; do
  echo "== lint: $check"
  "check_$check" || failed+=("$check")
done
if ((${#failed[@]} > 0)); then
  echo "lint failed: ${failed[*]}" >&2
  exit 1
fi
