"""A text .nl file in binary form, line by line. SCIP's reader vouches for it in test_nl.py."""

import struct

_HEADS = {
    "C": "i",
    "O": "ii",
    "V": "iii",
    "J": "ii",
    "G": "ii",
    "x": "i",
    "d": "i",
    "k": "i",
    "r": "",
    "b": "",
}
_HEADS |= {"o": "i", "v": "i", "n": "d", "s": "h", "l": "i"}


def binary_nl(text, order="<"):
    lines = [line.partition("#")[0].split() for line in text.splitlines()]
    lines[0][0], lines[5][2] = f"b{lines[0][0][1:]}", "1" if order == "<" else "2"
    data, segment, real_suffix = "".join(" ".join(line) + "\n" for line in lines[:10]).encode(), "", False

    def packed(codes, fields):
        values = [float(x) if code == "d" else int(x) for code, x in zip(codes, fields, strict=True)]
        return struct.pack(order + codes, *values)

    for first, *rest in lines[10:]:
        letter, fields = first[0], [*filter(None, [first[1:]]), *rest]
        if letter == "S":
            data += b"S" + packed("iii", [*fields[:2], len(fields[2])]) + fields[2].encode()
            segment, real_suffix = letter, int(fields[0]) & 4
        elif letter in _HEADS:
            data += letter.encode() + packed(_HEADS[letter], fields)
            segment = letter
        elif segment in "rb":
            data += letter.encode() + packed("d" * len(rest), rest)
        else:
            data += packed(
                "i" + ("i" if segment == "S" and not real_suffix else "d") * len(rest), [first, *rest]
            )
    return data
