# Sourced by the other scripts: makes .venv, and installs what the machine lacks.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
bin="$root/.venv/bin"

# What Qt and OpenGL need on Debian and Ubuntu.
window_packages=(
    libgl1 libegl1 libgl1-mesa-dri libglib2.0-0 libdbus-1-3 libfontconfig1 libxkbcommon-x11-0
    libxcb-{cursor0,icccm4,image0,keysyms1,randr0,render-util0,shape0} fonts-dejavu-core
)

has_display() {
    [[ $(uname) != Linux || -n ${DISPLAY:-}${WAYLAND_DISPLAY:-} ]]
}

# Runs a command in a real window, on a virtual screen if there is no other.
with_display() {
    if has_display; then "$@"; else xvfb-run -a -s "-screen 0 1600x1000x24" "$@"; fi
}

need_packages() {
    [[ $(uname) == Linux ]] || return 0
    if ! command -v dpkg-query >/dev/null; then
        echo "If something is missing, install this system's equivalents of: $*" >&2
        return 0
    fi
    local name missing=() as_root=()
    for name; do
        # Newer releases have added t64 to the names of some libraries.
        [[ $(dpkg-query -W -f '${db:Status-Status} ' "$name" "${name}t64" 2>/dev/null) =~ (^| )installed ]] ||
            missing+=("$name")
    done
    ((${#missing[@]})) || return 0
    if ((EUID != 0)); then
        as_root=(sudo -n)
        if ! sudo -n true 2>/dev/null; then
            echo "System packages are missing. Run this, and then try again:" >&2
            echo "  sudo apt-get install ${missing[*]}" >&2
            exit 1
        fi
    fi
    echo "Installing ${missing[*]}" >&2
    "${as_root[@]}" apt-get update -qq
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -qq -y --no-install-recommends "${missing[@]}" >/dev/null
}

need_window() {
    if has_display; then
        need_packages "${window_packages[@]}" "$@"
    else
        need_packages "${window_packages[@]}" xvfb xauth "$@"
    fi
}

# Installs the checkout with one extra, unless pyproject.toml is as it was the last time.
need_python() {
    local stamp="$root/.venv/installed-$1" python
    cmp -s "$root/pyproject.toml" "$stamp" && return 0
    if [[ ! -x $bin/uv ]]; then
        for python in ${PYTHON:-} python3 python3.14 python3.13 python3.12 python3.11 ""; do
            [[ -n $python ]] || { echo "Install Python 3.11 or newer, or set PYTHON." >&2; exit 1; }
            "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && break
        done
        "$python" -c 'import ensurepip' 2>/dev/null || need_packages python3-venv
        "$python" -m venv "$root/.venv"
        "$bin/python" -m pip install -q uv
    fi
    echo "Installing napari-dwi[$1] into .venv" >&2
    "$bin/uv" pip install -q --compile-bytecode -p "$bin/python" -e "$root[$1]"
    cp "$root/pyproject.toml" "$stamp"
}

# An installed package has bytecode. Where Python may not write it, each process would compile anew.
compile_source() {
    "$bin/python" -m compileall -q "$root/src"
}
