#!/bin/sh
# Makes passwords (.env) and Dask's TLS files (secrets/) in FOLDER, by default beside this script.
# Usage: make-secrets.sh [FOLDER]
set -eu
cd "${1:-$(dirname "$0")}"
if [ -e .env ] || [ -e secrets ]; then
    echo "$PWD has a .env or secrets already. Remove both to make new ones." >&2
    exit 2
fi
umask 077
mkdir secrets

new_certificate() {
    name=$1
    shift
    openssl req -x509 -days 825 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes \
        -subj "/CN=hubgrid $name" -keyout "secrets/$name.key" -out "secrets/$name.pem" "$@"
}
new_certificate ca -addext "keyUsage=critical,keyCertSign"
new_certificate dask -CA secrets/ca.pem -CAkey secrets/ca.key \
    -addext "basicConstraints=critical,CA:FALSE"
rm secrets/ca.key

# A container's user must read the files mounted into it. The folder keeps this host's users out.
chmod 644 secrets/*

cat > .env <<END
POSTGRES_PASSWORD=$(openssl rand -hex 24)
PREFECT_API_AUTH_STRING=admin:$(openssl rand -hex 24)
END
echo "Wrote $PWD/.env and $PWD/secrets. Prefect's UI asks for PREFECT_API_AUTH_STRING."
