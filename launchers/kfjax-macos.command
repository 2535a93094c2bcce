#!/bin/sh
# Double-click to open kfjax's window. The first time, it installs what it needs.
for python in python3.13 python3.12 python3.11 python3; do
    "$python" -c "import ensurepip" 2>/dev/null && break
done
"$python" "$(dirname "$0")/../run.py" gui "$@" || { echo "Press Enter to close."; read -r _; exit 1; }
