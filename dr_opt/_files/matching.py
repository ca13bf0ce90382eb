"""Matching the tags in a file with those that a plant reads."""

import difflib
from collections.abc import Collection, Iterable, Sequence
from fnmatch import fnmatchcase
from itertools import islice

from dr_opt._base.errors import DataError, listing
from dr_opt._files.words import fold, note, option, split_unit

_COMPARISONS = 200_000


def without(names: Iterable[str], ignore: Collection[str]) -> list[str]:
    """The names that are not ignored, by their own name or by a pattern with *.

    Case does not count, except that a word which is one of the names means that one alone.
    """
    names = list(names)
    exact = set(ignore).intersection(names)
    patterns = [word.casefold().replace("[", "[[]") for word in ignore if word not in exact]
    kept = (name for name in names if name not in exact)
    return [n for n in kept if not any(fnmatchcase(n.casefold(), p) for p in patterns)]


def match_tags(
    names: Sequence[str], tags: Sequence[str], source: str, optional: Collection[str] = ()
) -> dict[str, str]:
    """The tag that each name stands for, give or take case, spaces and a unit in brackets.

    The names left over are reported, and refused if one may be a misspelt tag.
    """
    known, given = set(tags), set(names)
    matched = {name: name for name in names if name in known}
    loose: dict[str, list[str]] = {}
    for tag in tags if len(matched) < len(names) else ():
        loose.setdefault(_loosely(tag), []).append(tag)
    for name in (name for name in names if name not in known):
        near = loose.get(_loosely(name)) or loose.get(_loosely(split_unit(name)[0]), [])
        if len(near) > 1 or (near and near[0] in given):
            raise _misspelt(source, name, near[0])
        if near:
            matched[name] = near[0]
            given.add(near[0])
    unknown = [name for name in names if name not in matched]
    absent = [tag for tag in tags if tag not in given]
    for name in islice(unknown, _COMPARISONS // len(absent) + 1 if absent else 0):
        if near := _nearest(name, absent):
            raise _misspelt(source, name, near[0])
    if not matched:
        raise DataError(
            f"{source} has none of the plant's tags. It has {listing(names) or 'no readings'}; "
            f"the plant reads {listing(tags)}."
        )
    if unknown:
        note(f"{source}: left out, as the plant does not know them: {listing(unknown, 20)}.")
    if absent := [tag for tag in absent if tag not in optional]:
        note(f"{source} has nothing for {listing(absent, 20)}.")
    return matched


def _loosely(name: str) -> str:
    return "".join(name.casefold().split())


def _nearest(name: str, tags: Sequence[str]) -> list[str]:
    """The tags that are a slip of the finger away, or that `name` merely decorates; best first."""
    typed = fold(split_unit(name)[0] if " " in name else name)
    matcher = difflib.SequenceMatcher(b=typed)
    scores = {}
    for tag in tags:
        meant = fold(tag)
        matcher.set_seq1(meant)
        if matcher.quick_ratio() >= 0.7 and matcher.ratio() >= 0.7:
            scores[tag] = matcher.ratio()
        elif _one_slip(typed, meant) or (len(meant) > 2 and meant in typed):
            scores[tag] = 0.0
    return sorted(scores, key=lambda tag: -scores[tag])


def _one_slip(typed: str, meant: str) -> bool:
    if len(typed) != len(meant) or len(meant) < 2:
        return False
    return sorted(typed) == sorted(meant) or sum(map(str.__ne__, typed, meant)) == 1


def _misspelt(source: str, name: str, tag: str) -> DataError:
    return DataError(
        f"{source} has {name!r}, which the plant does not know. Did you mean {tag!r}? "
        f"Rename it, or leave it out with {option('ignore', name)}."
    )
