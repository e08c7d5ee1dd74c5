#!/bin/sh
# Installs or upgrades pvbed from this checkout. Each release gets an environment of its own, and
# the link "current" moves only once the new one works, so a failed upgrade changes nothing.
set -eu

usage() {
    echo "Usage: install.sh [--prefix /opt/pvbed] [--site /var/lib/pvbed] [--user pvbed] [--no-service]"
    echo "With --no-service it needs no root, writes only in those two folders, and starts nothing."
}

fail() {
    echo "install.sh: $1" >&2
    exit "${2:-1}"
}

prefix=/opt/pvbed site=/var/lib/pvbed user=pvbed service=yes
while [ $# -gt 0 ]; do
    case $1 in
        --prefix | --site | --user)
            [ $# -ge 2 ] || fail "$1 needs a value." 2
            case $1 in
                --prefix) prefix=$2 ;;
                --site) site=$2 ;;
                --user) user=$2 ;;
            esac
            shift
            ;;
        --no-service) service=no ;;
        -h | --help) usage && exit ;;
        *) usage >&2 && exit 2 ;;
    esac
    shift
done

# These go into the unit, where a space, % or $ has a meaning.
for folder in "$prefix" "$site"; do
    case $folder in
        *[!A-Za-z0-9/._-]* | [!/]* | / | "")
            fail "'$folder' must be an absolute path of letters, digits and . _ -" 2
            ;;
    esac
done
case $user in *[!a-z0-9_-]* | -* | "") fail "'$user' is not a user's name." 2 ;; esac

python=${PYTHON:-python3}
"$python" -c 'import sys, ensurepip; sys.exit(sys.version_info < (3, 11))' ||
    fail "It needs Python 3.11 or later with venv (Debian: python3-venv). Name one with PYTHON=."
sqlite=$("$python" -c 'import sqlite3; print(sqlite3.sqlite_version)')
[ "$(printf '%s\n' 3.35 "$sqlite" | sort -V | head -n 1)" = 3.35 ] ||
    fail "It needs SQLite 3.35 or later, and this Python has $sqlite. Name another with PYTHON=."

# The unit's sandbox hides these folders from the service, though not from this script.
is_hidden() {
    for path in "$1" "$(readlink -m "$1")"; do
        case $path/ in /home/* | /root/* | /run/user/* | /tmp/* | /var/tmp/*) return 0 ;; esac
    done
    return 1
}
if [ $service = yes ]; then
    if is_hidden "$prefix" || is_hidden "$site"; then
        fail "The service cannot see home or temporary folders. Choose another --prefix and --site." 2
    fi
    # An environment only links to the interpreter that made it.
    interpreter=$("$python" -c 'import sys; print(sys._base_executable)')
    ! is_hidden "$interpreter" ||
        fail "The service cannot see $interpreter, which is in a home or temporary folder. Name a Python in /usr or /opt with PYTHON=." 2
    [ "$(id -u)" = 0 ] || fail "Run it as root, or with --no-service."
    [ -d /run/systemd/system ] || fail "systemd is not running here. Use --no-service."
fi

umask 022
deploy=$(cd "$(dirname "$0")" && pwd)
mkdir -p "$prefix/releases"
release=$prefix/releases/$(date -u +%Y-%m-%dT%H%M%SZ)
mkdir "$release"
trap 'rm -rf "$release"' EXIT
trap 'exit 1' HUP INT TERM

echo "Installing into $release"
"$python" -m venv "$release"
pip() { "$release/bin/python" -m pip --disable-pip-version-check "$@"; }
pip install --quiet --requirement "$deploy/requirements.txt"
pip install --quiet --no-deps "$deploy/.."
pip check
"$release/bin/pvbed" --version
if [ -f "$site/site.toml" ]; then
    "$release/bin/python" -I - "$site" <<'PYTHON' || fail "The new release refuses site.toml. Nothing was changed."
import sys
from pathlib import Path

from daq.core.errors import PvbedError
from daq.ops.site import load_settings

try:
    load_settings(Path(sys.argv[1]))
except PvbedError as error:
    sys.exit(str(error))
PYTHON
fi
# By way of marks, so that a folder that contains the other's default is left alone.
sed -e 's|/opt/pvbed|@PREFIX@|g; s|/var/lib/pvbed|@SITE@|g' -e "s|@PREFIX@|$prefix|g" \
    -e "s|@SITE@|$site|g; s|^User=.*|User=$user|; 1,2d" \
    "$deploy/pvbed.service" >"$release/pvbed.service"

if [ $service = yes ]; then
    id "$user" >/dev/null 2>&1 ||
        useradd --system --user-group --home-dir "$site" --shell /usr/sbin/nologin "$user"
    # For commands typed as that user. The service gets the group from its unit.
    usermod --append --groups dialout "$user"
    [ -d "$site" ] || install -d -m 750 -o "$user" -g "$(id -gn "$user")" "$site"
else
    mkdir -p "$site"
fi

trap - EXIT
[ ! -L "$prefix/current" ] || ln -sfn "$(readlink "$prefix/current")" "$prefix/previous"
ln -sfn "$release" "$prefix/current.new"
mv -T "$prefix/current.new" "$prefix/current"

pvbed=$prefix/current/bin/pvbed
if [ $service = no ]; then
    echo "Installed $pvbed. Its systemd unit is $prefix/current/pvbed.service."
    exit
fi
ln -sfn "$pvbed" /usr/local/bin/pvbed
install -m 644 "$release/pvbed.service" /etc/systemd/system/pvbed.service
systemctl daemon-reload
if [ -f "$site/site.toml" ]; then
    systemctl enable pvbed
    systemctl restart pvbed
    echo "pvbed is running. See: sudo -u $user pvbed status --site $site"
else
    echo "Installed. Now: sudo -u $user pvbed init $site; edit $site/site.toml;"
    echo "then: sudo systemctl enable --now pvbed"
fi
