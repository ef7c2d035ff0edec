"""The SDPA sparse format: minimise c·y subject to Σ y_k F_k − F_0 ⪰ 0. Also SDPA's parameter file."""

import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from relaxgen.errors import InputError
from relaxgen.formats.sdp.commands import Command, argument, unpacked
from relaxgen.formats.sdp.sos_form import by_function
from relaxgen.formats.text.table_writer import open_output, write_lines, write_list
from relaxgen.sdp.program import SDP
from relaxgen.support.arrays import Ints, offsets

PARAMETERS: Mapping[str, int | float] = {
    "maxIteration": 200,
    "epsilonStar": 1e-8,
    "lambdaStar": 3.0,
    "omegaStar": 1e6,
    "lowerBound": -1e12,
    "upperBound": 1e12,
    "betaStar": 0.1,
    "betaBar": 0.2,
    "gammaStar": 0.9,
    "epsilonDash": 1e-9,
}
"""In the order of the parameter file. The limits on the objective are far wider than SDPA's own 1e5,
beyond which it calls a problem unbounded."""
GMP_PARAMETERS: Mapping[str, int | float] = {
    **PARAMETERS,
    "epsilonStar": 1e-20,
    "epsilonDash": 1e-20,
    "lambdaStar": 1e4,
    "precision": 200,
}
"""With 200 bits, SDPA-GMP can start far out and go on until every digit of a double is right."""
GMP_NUMBERS = "%+.17Fe"

_DSDP_LONGEST_PATH = 90
_DSDP_FLAGS = ("-gaptol", "1e-9", "-penalty", "1e6", "-r0", "-1")
"""DSDP needs this gap for five digits on the SOS side."""


@dataclass(frozen=True, eq=False)
class Layout:
    """How a file holds an SDP's blocks: the matrices in their order, then all scalars in one diagonal."""

    matrices: Ints
    """The size of each block that is not a scalar."""
    scalars: int
    order: Ints
    """(entries,) the SDP's entries in the file's order."""

    @staticmethod
    def of(sdp: SDP) -> "Layout":
        scalar = sdp.block_sizes == 1
        last = sdp.block_starts[:-1][scalar]
        order = np.concatenate([np.delete(np.arange(sdp.entries.shape[0]), last), last])
        return Layout(sdp.block_sizes[~scalar], len(last), order)

    @property
    def sizes(self) -> Ints:
        """The rows of each of the file's blocks."""
        return np.append(self.matrices, self.scalars) if self.scalars else self.matrices

    def entries(self, blocks: Ints, rows: Ints, columns: Ints) -> Ints:
        """The SDP's entries at these places of the file, which count from 0 and have row ≤ column."""
        within = rows + np.where(blocks < len(self.matrices), columns * (columns + 1) // 2, 0)
        found: Ints = self.order[offsets(self.matrices * (self.matrices + 1) // 2)[blocks] + within]
        return found


def write_sdpa(sdp: SDP, path: Path, comment: str) -> None:
    if sdp.equalities.count_nonzero():
        raise InputError("the SDPA format has no equalities: leave presolve on, or use another format")
    layout = Layout.of(sdp)
    blocks, rows, columns = (part.astype(np.int32) for part in sdp.positions)
    scalars = layout.order[len(layout.order) - layout.scalars :]
    blocks = np.cumsum(sdp.block_sizes > 1, dtype=np.int32)[blocks]
    blocks[scalars] = len(layout.matrices) + 1
    rows[scalars] = columns[scalars] = np.arange(layout.scalars)

    moments, entries, values = by_function(sdp.entries[layout.order] if layout.scalars else sdp.entries)
    entries = layout.order[entries] if layout.scalars else entries
    sizes = [*layout.matrices.tolist(), -layout.scalars][: len(layout.sizes)]

    with open_output(path) as file:
        file.write(f"* {comment}\n{sdp.moment_count}\n{len(sizes)}\n".encode())
        file.write(" ".join(map(str, sizes)).encode() + b"\n")
        write_list(file, b" ", sdp.objective[1:].astype(float))
        file.write(b"\n")
        write_lines(
            file,
            *(moments, b" ", blocks[entries], b" "),
            *(rows[entries] + 1, b" ", columns[entries] + 1, b" ", values, b"\n"),
        )


def parameter_file(parameters: Mapping[str, int | float] = PARAMETERS, numbers: str = "%+.17e") -> str:
    """With these, SDPA prints its answer in full. It needs a label after each value."""
    printing = dict.fromkeys(("xPrint", "XPrint", "YPrint", "infPrint"), numbers)
    return "".join(f"{value}\t{name};\n" for name, value in {**parameters, **printing}.items())


def _parameter_path(path: Path, suffix: str = ".param") -> Path:
    return unpacked(path).with_name(unpacked(path).name + suffix)


def companions(path: Path) -> dict[Path, str]:
    """No one parameter file serves both SDPA and SDPA-GMP, which has a line more and formats of its own."""
    return {
        _parameter_path(path): parameter_file(),
        _parameter_path(path, ".gmp.param"): parameter_file(GMP_PARAMETERS, GMP_NUMBERS),
    }


def commands(path: Path) -> list[Command]:
    """With SDPA, CSDP and DSDP. None of them reads a gzipped file, so that is unpacked first."""
    plain = unpacked(path)
    data, out, sol = argument(plain), plain.with_suffix(".out"), plain.with_suffix(".sol")
    found = [
        (["sdpa", "-ds", data, "-o", argument(out), "-p", argument(_parameter_path(path))], out),
        (["csdp", data, argument(sol)], sol),
    ]
    if len(data.encode(errors="replace")) <= _DSDP_LONGEST_PATH:
        found.append((["dsdp5", data, "-save", argument(sol), *_DSDP_FLAGS], sol))
    if plain == path:
        return found
    unpack = f"gzip -dc {shlex.quote(argument(path))} > {shlex.quote(data)}"
    return [(["sh", "-c", f"{unpack} && {shlex.join(words)}"], answer) for words, answer in found]
