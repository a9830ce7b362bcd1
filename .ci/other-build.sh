# The checks of other builds share this. Each keeps its tools and its build in a folder of the cache.
set -euo pipefail
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
cache=${INCSEED_CHECK_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/incseed}/$(basename "$0")
mkdir -p "$cache"
cache=$(cd "$cache" && pwd)
unset PYTHONPATH PYTHONDONTWRITEBYTECODE

TEST_PACKAGES=(numpy h5py deflate tqdm pyarrow scipy scikit-learn pytest hypothesis)
ORACLE_TESTS=(
    tests/core tests/seeding/test_{exact,greedy}.py tests/refine/test_{refine,cells}.py
    tests/run/test_released_files.py tests/api/structures/test_released_structures.py
)
# These run the same kernels on thousands of seeds or centers, or measure the process's memory.
LEFT_OUT="frequencies or is_fair or full_greedy or keeps_to_the_limit or memory_follows or long_greedy"

need() { # a command, and its Debian package
    command -v "$1" > /dev/null || { echo "$1 is missing: apt-get install $2" >&2; exit 1; }
}

host_pip() { "$cache/venv/bin/python" -m pip --quiet --disable-pip-version-check "$@"; }

# Run a step of the set-up, unless it has been done with the same arguments.
once() {
    if [ "$(cat "$cache/$1.done" 2> /dev/null)" != "$*" ]; then
        rm -f "$cache/$1.done"
        "$@"
        echo "$*" > "$cache/$1.done"
    fi
}

make_venv() {
    "${PYTHON:-python3}" -m venv --clear "$cache/venv"
    host_pip install --upgrade setuptools Cython "$@"
}

copy_checkout() { # into a new folder
    rm -rf "$1"
    mkdir -p "$1"
    git -C "$root" ls-files -z --cached --others --exclude-standard |
        tar -C "$root" --null --ignore-failed-read -T - -cf - | tar -C "$1" --touch -xf -
}

# Make $cache/sdist/*.tar.gz. It needs `once make_venv build`.
build_sdist() {
    copy_checkout "$cache/source"
    rm -rf "$cache/sdist"
    "$cache/venv/bin/python" -m build --quiet --sdist --outdir "$cache/sdist" "$cache/source"
}

# Unpack conda-forge's Python into a folder.
fetch_python() { # a platform of conda, a version, the folder, and more options
    command -v micromamba > /dev/null ||
        { echo "micromamba is missing: see https://mamba.readthedocs.io" >&2; exit 1; }
    rm -rf "$3"
    CONDA_OVERRIDE_WIN=10 CONDA_OVERRIDE_OSX=13 micromamba create --quiet --yes --prefix "$3" \
        --platform "$1" --override-channels --channel conda-forge "${@:4}" "python=$2" > /dev/null
}

# Copy the checkout, go there, and compile. Unchanged files keep their times, so they are not
# compiled again.
build_copy() {
    local old=$cache/tree new=$cache/tree.new file
    copy_checkout "$new"
    if cmp -s {"$old","$new"}/setup.py && [ -d "$old/build" ]; then
        while IFS= read -r -d '' file; do
            if cmp -s {"$old","$new"}/"$file"; then touch -r {"$old","$new"}/"$file"; fi
        done < <(find "$new/incseed" -type f -printf 'incseed/%P\0')
        mv "$old/build" "$new"
    fi
    rm -rf "$old"
    mv "$new" "$old"
    cd "$old"
    "$cache/venv/bin/python" setup.py --quiet build_ext --inplace
}

run_tests() { # a Python, and pytest's arguments if not the oracle tests
    local python=$1 tests=("${@:2}")
    if [ $# = 1 ]; then
        tests=("${ORACLE_TESTS[@]}" -k "not ($LEFT_OUT)")
    fi
    PYTHONPATH=$PWD:$PWD/.ci "$python" -m pytest -q -p no:cacheprovider "${tests[@]}"
}
