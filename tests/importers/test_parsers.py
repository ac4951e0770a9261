"""Files as people save them, and as accidents leave them."""

import random
import re
import struct
import tracemalloc
from pathlib import Path

import pytest
from support.legacy_files import BLANKENBACH, LAYERS
from support.parsers import accepts, parsers

import gpugeo
from gpugeo.config.parsing.tables import read_profile

SAVINGS = {
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-le"),
    "latin-1": lambda text: text.encode("latin-1"),
    "crlf": lambda text: text.replace("\n", " \t\r\n").encode(),
    "fortran": lambda text: text.replace("1e4", "1.d4").encode(),
    "capitals": lambda text: text.replace("1e4", "1E+04").replace(" = ", "\t=\t ").encode(),
}
FILES = {
    "model.ini": BLANKENBACH + "; 20 °C\n",
    "input.txt": LAYERS.replace("1.d-3", "1e4") + "! 20 °C\n",
    "model.yaml": "# 20 °C\nflow:\n  rayleigh: 1e4\nheat: {initial: z}\n",
}


@pytest.mark.parametrize("saving", SAVINGS)
def test_any_way_of_saving_gives_the_same(saving):
    for name, text in FILES.items():
        Path(name).write_text(text, encoding="utf-8")
        clean = gpugeo.load(name)
        Path(name).write_bytes(SAVINGS[saving](text))
        assert gpugeo.load(name) == clean
    for between in (" ", "\t", ", ", ";"):
        Path("table").write_bytes(SAVINGS[saving]("z °C\n1 0\n0 1e4\n".replace(" ", between)))
        assert read_profile(Path("table"), ("z", "T"), 1).tolist() == [[0, 1], [1e4, 0]]


def damaged(sample, generator):
    data = bytearray(sample)
    odd = (b"-1", b"0", b"1e99", b"1e-320", b"nan", b"", b"99999999999", b"1 km", b"T", b"\0", b"=")
    for _ in range(generator.randint(1, 3)):
        place, numbers = generator.randrange(len(data) + 1), list(re.finditer(rb"[\d.]+", data))
        match generator.randrange(4):
            case 0:
                data[place : place + generator.randrange(40)] = b""
            case 1:
                data[place : place + 4] = generator.randbytes(4)
            case _ if numbers:
                data[slice(*generator.choice(numbers).span())] = generator.choice(odd)
    return bytes(data)


def test_damage_gives_only_input_errors():
    for name, (parser, sample) in parsers().items():
        generator = random.Random(name)
        assert accepts(parser, sample), name
        assert not all([accepts(parser, damaged(sample, generator)) for _ in range(150)]), name  # noqa: C419


def test_a_count_larger_than_its_file_allocates_nothing():
    table = parsers()
    tracemalloc.start()
    for name, place in (("grid", 36), ("grid", 40), ("output", 6), ("output", 28)):
        parser, sample = table[name]
        Path("input").write_bytes(
            sample[:place] + struct.pack("i", 0x7F00007F) + sample[place + 4 :]
        )
        with pytest.raises(gpugeo.InputError, match="no room for"):
            parser(Path("input"))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6


def test_includes_cannot_multiply():
    for depth in range(30):
        Path(f"{depth}.ini").write_text(f"@{depth + 1}.ini\n" * 3)
    with pytest.raises(gpugeo.InputError, match="more than 100 includes"):
        gpugeo.load("0.ini")
