# shellcheck shell=bash
# Sourced, from the top of the tree, by the scripts that must work on a fresh Debian.

as_root() {
    if ((EUID == 0)); then "$@"; else sudo -- "$@"; fi
}

# Debian starts a package's services as it installs them, unless this file forbids it.
install_without_services() (
    policy=/usr/sbin/policy-rc.d
    if [[ ! -e $policy ]]; then
        trap 'as_root rm -f "$policy"' EXIT
        printf '#!/bin/sh\nexit 101\n' | as_root install -m 755 /dev/stdin "$policy"
    fi
    as_root apt-get update -qq || echo "Going on with the package lists that are here." >&2
    as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends "$@" >/dev/null
)

# Takes files with one package a line.
install_missing() {
    if ! command -v dpkg-query >/dev/null; then
        echo "This is not Debian: the equivalents of the packages in $* must be installed." >&2
        return
    fi
    # fusermount3 needs this link, which Debian makes at its first boot, and so never in a chroot.
    [[ -e /etc/mtab || -L /etc/mtab ]] || as_root ln -s ../proc/self/mounts /etc/mtab
    local package missing=()
    while read -r package; do
        [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed* ]] || missing+=("$package")
    done < <(sed -e 's/ *#.*//' -e '/^$/d' "$@" | sort -u)
    ((${#missing[@]})) || return 0
    echo "Installing ${missing[*]}"
    install_without_services "${missing[@]}"
}

# configure DIRECTORY [MESON OPTION]...   Looks for libraries again, since some may have just been installed.
configure() {
    local again=() said
    [[ -e $1/build.ninja ]] && again=(--reconfigure)
    said=$(meson setup "${again[@]}" "$@" 2>&1) || { echo "$said" >&2 && return 1; }
}

# compile DIRECTORY [TARGET]...   Shows progress on a terminal, and otherwise only what went wrong.
compile() {
    local said
    if [[ -t 1 ]]; then
        ninja -C "$@"
    else
        said=$(ninja -C "$@" 2>&1) || { grep -v '^\[' <<<"$said" >&2; return 1; }
    fi
}
