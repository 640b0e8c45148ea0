#!/bin/sh
# numba reads a cache only from a folder that it can write. Without one, each start compiles the kernels anew.
if mkdir -p "$NUMBA_CACHE_DIR" 2>/dev/null; then
    cp -Rn /opt/slant/kernels/. "$NUMBA_CACHE_DIR" || true
fi
exec slant "$@"
