#!/usr/bin/env bash
# Converts the seven public traces, in a clone of ben-manes/caffeine, to one key a line.
# docs/data.md has their credits and licences.
set -euo pipefail
[ $# -eq 2 ] || { echo "Usage: $0 CAFFEINE_CLONE DATA_FOLDER" >&2; exit 2; }
clone=$1 traces=$2/traces
commit=ccef95542a9181182a60f5c6c33d2a0642c73574
folder=simulator/src/main/resources/com/github/benmanes/caffeine/cache/simulator/parser

original() { git -C "$clone" show "$commit:$folder/$1"; }
save() { gzip >"$traces/$1.txt.gz"; }

git -C "$clone" cat-file -e "$commit^{commit}"
mkdir -p "$traces"

# Big-endian numbers of 32 bits, of which the first 1.5 million are kept.
for name in web12 orm-busy; do
  original "cache2k/$name.trace.xz" | xz -d | od -An -v -w4 -td4 --endian=big |
    awk 'NR <= 1500000 { print $1 }' | save "$name"
done

# Already one key a line.
for name in multi2 sprite loop; do original "lirs/$name.trace.gz" | gzip -d | save "$name"; done
original lirs/gli.trace.gz | gzip -d | save glimpse

# Lines of a time, a key and a size.
original adapt_size/request.trace.xz | xz -d | cut -d ' ' -f 2 | save adaptsize
