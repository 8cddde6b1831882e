# Sourced by the other scripts. `prepare EXTRAS` makes .venv hold this checkout, and sets $root and $venv.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=$root/.venv

find_python() {
    local candidate
    for candidate in ${PYTHON:-} python3.11 python3 python3.12 python3.13 python; do
        "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo "$candidate" && return
    done
    echo "glwb-dask needs Python 3.11 or later. Put it on the PATH, or name it in \$PYTHON." >&2
    return 1
}

# Many array tasks may start at once. NFS locks only a file open for writing, and some file systems have no locks.
take_turn() {
    exec 9>>"$root/.venv.lock" || return
    flock 9 2>/dev/null && return
    local turn=$root/.venv.turn holder
    until mkdir "$turn" 2>/dev/null; do
        # A turn ends with its process, or after a quarter of an hour if that was on another machine.
        holder=$(cat "$turn/holder" 2>/dev/null) || true
        if [[ -n $(find "$turn" -maxdepth 0 -mmin +15 2>/dev/null) ]] ||
            { [[ $holder == "$HOSTNAME "* ]] && ! kill -0 "${holder#* }" 2>/dev/null; }; then
            rm -rf "$turn"
        fi
        [[ -d $turn ]] || touch "$root/.venv.lock" || return
        sleep 1
    done
    echo "$HOSTNAME $BASHPID" >"$turn/holder"
    trap 'rm -rf "$root/.venv.turn"' EXIT
}

prepare() {
    # The stamp is a copy of what was installed from, and where, so a change of either installs again.
    local stamp=$venv/installed-$1 wanted python
    wanted=$(echo "$root"; cat "$root/pyproject.toml" "$root/constraints.txt")
    [[ -f $stamp && $(<"$stamp") == "$wanted" ]] && return
    (
        take_turn || { echo "$root cannot be written. Use a copy, or pip install it elsewhere." >&2; exit 1; }
        [[ -f $stamp && $(<"$stamp") == "$wanted" ]] && exit
        echo "Setting up $venv, once. This takes about a minute." >&2
        echo "  1 of 3: making the environment" >&2
        if ! "$venv/bin/python" -m pip --version >/dev/null 2>&1; then
            python=$(find_python) && "$python" -m venv --clear "$venv" || exit
        fi
        echo "  2 of 3: downloading and installing the libraries" >&2
        "$venv/bin/python" -m pip install --quiet --disable-pip-version-check --no-compile \
            --constraint "$root/constraints.txt" --editable "$root[$1]" >&2 || exit
        # pip would do this on one core, and for the libraries' own tests too. A file that fails costs only time.
        echo "  3 of 3: compiling them to bytecode" >&2
        "$venv/bin/python" -m compileall -qq -j 0 -x '/(tests|sample_?data)/' "$venv/lib" "$root/glwb_dask" >/dev/null 2>&1 || true
        echo "$wanted" >"$stamp"
    )
}
