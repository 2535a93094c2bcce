"""Give each fiber the shortest name that tells it from the others."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path


def unique_names(named: Sequence[tuple[str, str]]) -> list[str]:
    """Given (name, source file) pairs, put folder names before the names that clash.

    Clashes that no folder settles get the file's suffix, or else a number.
    """
    names = [name for name, _ in named]
    folders = [Path(source).absolute().parent.parts[:0:-1] if source else () for _, source in named]
    for depth in range(max(map(len, folders), default=0)):
        homes: dict[str, set[tuple[str, ...]]] = {}
        for name, home in zip(names, folders, strict=True):
            homes.setdefault(name, set()).add(home)
        names = [
            f"{home[depth]}_{name}" if len(homes[name]) > 1 and depth < len(home) else name
            for name, home in zip(names, folders, strict=True)
        ]
    suffixes = [Path(source).suffix.removeprefix(".") for _, source in named]
    kinds = Counter(name for name, _ in set(zip(names, suffixes, strict=True)))
    names = [f"{n}_{s}" if kinds[n] > 1 and s else n for n, s in zip(names, suffixes, strict=True)]
    counts, taken = Counter(names), set(names)
    last: Counter[str] = Counter()
    for index, name in enumerate(names):
        if counts[name] > 1:
            while names[index] in taken:
                last[name] += 1
                names[index] = f"{name}_{last[name]}"
            taken.add(names[index])
    return names
