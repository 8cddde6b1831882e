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

prepare() {
    # The stamp is a copy of what was installed from, and where, so a change of either installs again.
    local stamp=$venv/installed-$1 wanted python
    wanted=$(echo "$root"; cat "$root/pyproject.toml")
    [[ -f $stamp && $(<"$stamp") == "$wanted" ]] && return
    (
        # Many array tasks may start at once.
        if command -v flock >/dev/null; then flock 9; fi
        [[ -f $stamp && $(<"$stamp") == "$wanted" ]] && exit
        echo "Setting up $venv. This takes a minute or two, once." >&2
        if ! "$venv/bin/python" -m pip --version >/dev/null 2>&1; then
            python=$(find_python) && "$python" -m venv --clear "$venv" || exit
        fi
        "$venv/bin/python" -m pip install --quiet --disable-pip-version-check --editable "$root[$1]" >&2 || exit
        echo "$wanted" >"$stamp"
    ) 9<"$root/pyproject.toml"
}
