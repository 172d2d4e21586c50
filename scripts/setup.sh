#!/bin/sh
# Installs whatever a build lacks on Debian or Ubuntu. Elsewhere it says what to install.
set -eu

have() { command -v "$1" >/dev/null 2>&1; }

packages=""
have c++ || packages="$packages build-essential"
have pkg-config || packages="$packages pkg-config"
pkg-config --exists SoapySDR 2>/dev/null || packages="$packages libsoapysdr-dev"
have cargo || have curl || packages="$packages curl ca-certificates"

if [ -n "$packages" ]; then
    if ! have apt-get; then
        cat >&2 <<END
Mynah needs a C++ compiler, pkg-config, SoapySDR 0.8 with its headers, and Rust from https://rustup.rs
  Fedora: sudo dnf install gcc-c++ pkgconf SoapySDR-devel
  Arch:   sudo pacman -S base-devel soapysdr
  macOS:  xcode-select --install; brew install pkg-config soapysdr
END
        exit 1
    fi
    sudo=""
    [ "$(id -u)" = 0 ] || sudo=sudo
    echo "Installing:$packages" >&2
    $sudo apt-get update -qq
    # Without recommends, as those are every radio's driver and a network discovery module.
    # shellcheck disable=SC2086
    $sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $packages
fi

if ! have cargo; then
    echo "Installing rustup into ~/.cargo; it fetches the version in rust-toolchain.toml" >&2
    curl --proto '=https' --tlsv1.2 -sSf https://sh.rustup.rs |
        sh -s -- -y --no-modify-path --profile minimal --default-toolchain none
    have cargo || { echo "That failed. Install Rust from https://rustup.rs and try again." >&2; exit 1; }
fi
