#!/bin/sh
# Double-click to open kfjax's window. The first time, it installs what it needs.
cd "$(dirname "$0")/.." || exit
for python in python3.13 python3.12 python3.11 python3; do
    command -v "$python" >/dev/null && break
done
"$python" run.py gui "$@" || { echo "Press Enter to close."; read -r _; }
