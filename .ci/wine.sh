# Windows's own Python, under Wine. Source other-build.sh first.
need wine "wine wine64"
export WINEPREFIX=$cache/wine WINEARCH=win64 WINEDEBUG=-all
# NumPy and h5py need Microsoft's C runtime, which lies beside python.exe. Wine must neither offer
# to install .NET or a browser, nor wait in its debugger after a crash.
export WINEDLLOVERRIDES="ucrtbase=n,b;mscoree,mshtml=;winedbg.exe=d"
unset "${!HF_@}" # A timeout that is meant for Linux may be too long for Windows's sockets.
trap 'wineserver --kill 2> /dev/null || true' EXIT

make_wine_prefix() {
    rm -rf "$WINEPREFIX"
    wine wineboot --init < /dev/null &> /dev/null
    wine winecfg -v win10 < /dev/null &> /dev/null
    wineserver --wait
}

# Wine's services would keep the pipe of their first client open, so they are started here.
start_wine() {
    once make_wine_prefix
    wineserver --persistent < /dev/null &> /dev/null || true
    wine wineboot < /dev/null &> /dev/null
}

# Put a Python of this version on Windows's PATH. Its folder is then $windows_python.
use_windows_python() {
    windows_python=$cache/windows-$1
    if [ ! -d "$windows_python/Lib/site-packages/pip" ]; then
        fetch_python win-64 "$1" "$windows_python" pip
    fi
    if [ -d "$windows_python/lib" ]; then # Before 3.13, micromamba places pip as on Linux.
        mv "$windows_python/lib/python$1/site-packages"/* "$windows_python/Lib/site-packages"
        rm -r "$windows_python/lib"
    fi
    # Python 3.12 and later call two functions in which Wine 8 aborts, but can do without them.
    rm -f "$windows_python/DLLs/_wmi.pyd"
    echo 'import _winapi; vars(_winapi).pop("CopyFile2", None)' \
        > "$windows_python/Lib/site-packages/plain_copies.pth"
    # Dask waits for ever unless the clock has Windows's ticks of 1/64 s. Wine's is finer.
    echo 'import time; time.time = lambda now=time.time: int(now() * 64) / 64' \
        > "$windows_python/Lib/site-packages/coarse_clock.pth"
    export WINEPATH="Z:$windows_python;Z:$windows_python/Scripts;Z:$windows_python/Library/bin"
}

# Run a program of Windows. Python does not start under Wine if its output is a file.
on_windows() { wine "$@" < /dev/null 2>&1 | stdbuf -o0 tr -d '\r'; }

windows_pip() { on_windows python.exe -m pip --quiet --disable-pip-version-check "$@"; }

# This is the build of `pip install`, for which pip fetches the compiler.
build_windows_wheel() { # into a folder
    windows_pip wheel --no-deps --no-cache-dir --wheel-dir "Z:$1" "Z:$(echo "$cache"/sdist/*.tar.gz)"
}
