#!/bin/sh
# Double-click to open kfjax's window; in GNOME, right-click and choose Run as a Program.
# The first time, it installs what it needs.
self=$(readlink -f "$0")
if [ ! -t 1 ] && [ -z "$KFJAX_IN_TERMINAL" ]; then  # else progress and errors would go unseen
    export KFJAX_IN_TERMINAL=1
    for terminal in "ptyxis --" "gnome-terminal --" "konsole -e" "xfce4-terminal -x" "mate-terminal -x" "xterm -e"; do
        command -v "${terminal% *}" >/dev/null && exec $terminal sh "$self" "$@"
    done
fi
for python in python3.13 python3.12 python3.11 python3; do
    "$python" -c "import ensurepip" 2>/dev/null && break
done
"$python" "$(dirname "$self")/../run.py" gui "$@" || { echo "Press Enter to close."; read -r _; exit 1; }
