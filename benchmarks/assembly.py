"""Which of the kernel's stages use vector instructions on this CPU (x86-64 only)."""

import re
from collections import Counter

import numba
from common import table

import hpcic
from hpcic.kernel import invaded
from hpcic.kernel.chain import Chain, Workspace
from hpcic.kernel.simd import jit

STAGES = ("fill", "sift", "grow_forest", "find_ends", "refine", "mark_early", "flip")


def row(assembly: str, name: str) -> tuple[object, ...]:
    body = re.search(rf"^_ZN\w*{len(name)}{name}B[\w.]*:.*?^\.Lfunc_end", assembly, re.S | re.M)
    assert body is not None
    wide = Counter(re.findall(r"^\t(\w+)\t.*%[yz]mm", body[0], re.M))
    common = [name for name, _ in wide.most_common() if not name.startswith("vmov")][:5]
    return name, wide.total(), " ".join(common)


if __name__ == "__main__":
    # Compiled afresh, because cached code has no text.
    steps = invaded.invaded_steps = numba.njit(**jit.AS_WRITTEN)(invaded.invaded_steps.__wrapped__)
    Chain(Workspace(hpcic.build_graph("square", 8)), "ic", 1, None).advance(1)
    text = steps.inspect_asm(steps.signatures[0])
    header = "stage | instructions on 256 or 512 bits | the commonest"
    table(header, (row(text, name) for name in STAGES))
