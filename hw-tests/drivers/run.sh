#!/bin/sh
# Runs both driver checks on the program given, and names the Debian packages that either lacks.
# The status is 0 only if both ran and every case held.
set -u

here=$(dirname "$0")
mynah=${1:?usage: run.sh PATH_TO_MYNAH}
status=0

if ! command -v dpkg-query >/dev/null || ! command -v apt-get >/dev/null; then
    echo "The driver checks use Debian's packages, so they need apt-get and dpkg." >&2
    exit 1
fi

# Takes a check's name, and then the packages that must be installed for it.
check() {
    name=$1
    shift
    echo "== $name"
    missing=""
    for package; do
        dpkg-query -W -f '${db:Status-Status}\n' "$package" 2>/dev/null | grep -qx installed ||
            missing="$missing $package"
    done
    if [ -n "$missing" ]; then
        echo "Not run, as packages are missing: sudo apt-get install --no-install-recommends$missing" >&2
        status=1
    else
        "$here/$name.py" "$mynah" || status=1
    fi
}

# The library's package is named for its version, which differs between releases of Debian.
libuhd=$(apt-cache depends soapysdr0.8-module-uhd 2>/dev/null | grep -o -m 1 'libuhd[0-9][^ >]*')

check hackrf python3-numpy gcc libc6-dev
check uhd python3-numpy g++ libboost-dev util-linux "${libuhd:-libuhd4.3.0}"
exit $status
