"""The public interface that a reference page lists, as a set of names under each of its headings."""

import re


def listed(reference):
    """A function also gives `name(place)=argument` for each argument, and a message its fields in order."""
    found, names, fields = {}, set(), 0
    for line in reference.splitlines():
        if line.startswith("##"):
            names, fields = found.setdefault(line.lstrip("# "), set()), 0
        elif declared := re.match(
            r"((?:u?int\d+|float\d+|bool|string|\w+/\w+)(?:\[\])?) (\w+)( = \d+)?\s*(#|$)", line
        ):
            names.add(
                f"{declared[2]}{declared[3]}" if declared[3] else f"field {fields}: {declared[1]} {declared[2]}"
            )
            fields += not declared[3]
        elif (
            line.startswith("| `")
            and re.search(r"/(msg|srv)/", "".join(cells := line.split("|")[1:4])[:99])
            and "/" in cells[2]
        ):
            names.add(" ".join(cell.strip() for cell in cells))
        elif code := re.match(r"(?:\| )?`([^`]+)`", line) or re.fullmatch(r"(\w+\(.*\))", line):
            names.update(_parts(code[1]))
    return {heading: names for heading, names in found.items() if names}


def _parts(code):
    if call := re.fullmatch(r"([\w.]+)\((.*)\)", code):
        positional, _, keywords = re.sub(r"=(\([^()]*\)|[^,]*)", "", call[2]).partition("*,")
        arguments = [f"{call[1]}({place})={name}" for place, name in enumerate(re.findall(r"\w+", positional))]
        return [call[1], *arguments, *(f"{call[1]}(*)={name}" for name in re.findall(r"\w+", keywords))]
    return re.findall(r"(?<![\w-])--?[a-z][\w-]*", code) or [code]
