"""The deck reader, against gfortran's READ and against decks as people save them."""

import random
import re
import struct
import subprocess
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pyport.classic.deck import parse_deck, read_deck
from pyport.classic.deck.fields import read_integer, read_real

SETTINGS = " 2       3.0       0.5   1.0E-07   1.0E-07 10"
STEPS = "      0.01      0.02"
START = "       1.5     -2.25"

READ_FIELDS = """\
      CHARACTER*10 TEXT
      DOUBLE PRECISION E,F
   10 READ(*,'(A)',END=20) TEXT
      READ(TEXT,'(E10.5)',IOSTAT=IE) E
      READ(TEXT,'(F10.5)',IOSTAT=IF) F
      READ(TEXT,'(I3)',IOSTAT=IK) K
      WRITE(*,'(2(I6,1X,Z16.16),2I6)') IE,E,IF,F,IK,K
      GO TO 10
   20 END
"""
READ_DECK = """\
      IMPLICIT DOUBLE PRECISION (A-H,O-Z)
      DIMENSION X(99)
      READ(*,*)
      READ(*,'(I2,4E10.5,I3)') N,A,B,T,E,NRES
      WRITE(*,'(Z16.16)') DBLE(N),A,B,T,E,DBLE(NRES)
   10 READ(*,'(7F10.5)',END=20) (X(I),I=1,N)
      WRITE(*,'(Z16.16)') (X(I),I=1,N)
      GO TO 10
   20 END
"""


def build(source, folder):
    (folder / "read.f").write_text(source)
    subprocess.run(["gfortran", "-std=legacy", "read.f"], cwd=folder, check=True)
    return lambda text: subprocess.check_output(folder / "a.out", input=text, text=True)


def bits(value):
    return struct.pack(">d", value).hex().upper()


def deck(*lines, title="TITLE"):
    return "\n".join([title, *(lines or (SETTINGS, STEPS, START)), ""])


def parse(*lines):
    return parse_deck(deck(*lines).encode())


def random_number(rng):
    digits = str(rng.randrange(10 ** rng.randint(1, 5)))
    if rng.random() < 0.7:
        cut = rng.randint(0, len(digits))
        digits = f"{digits[:cut]}.{digits[cut:]}"
    exponent = rng.choice(["", "", "E", "D-", "e+", "d", "+", "-", "Q"])
    exponent += str(rng.randrange(40)) if exponent else ""
    return (rng.choice(["", "", "-", "+"]) + digits + exponent)[-10:]


def test_fields_read_as_gfortran_reads_them(tmp_path):
    rng = random.Random(1977)
    numbers = ["", ".", "-.", "+", "-", "-0", "4.9E-324", "1.0E 02", "0000000003"]
    for _ in range(3000):
        letters = list(random_number(rng))
        while len(letters) < 10 and rng.random() < 0.7:
            letters.insert(rng.randint(0, len(letters)), " ")
        numbers.append("".join(letters))
    junk = ["".join(rng.choices("0123456789 .+-EDx", k=6)) for _ in range(3000)]
    lines = build(READ_FIELDS, tmp_path)("\n".join(numbers + junk) + "\n").splitlines()
    assert None not in map(read_real, numbers)
    for text, line in zip(numbers + junk, lines, strict=True):
        e_status, e, f_status, f, k_status, k = line.split()
        if (real := read_real(text)) is not None:
            assert (e_status, e, f_status, f) == ("0", bits(real)) * 2, text
        if (integer := read_integer(text[:3])) is not None:
            assert (k_status, int(k)) == ("0", integer), text


def test_decks_read_as_gfortran_reads_them(tmp_path):
    rng, gfortran = random.Random(7255), build(READ_DECK, tmp_path)
    for n in (1, 2, 6, 7, 8, 14, 15, 25, 99):
        for layout in ("{:>10}", "{:<10}", "{:^10}"):
            fields = ["250000", "5.D-1", "", "1.00000E-7"]
            cards = [f"{n:2}{''.join(map(layout.format, fields))}{n:3}"]
            steps = rng.choices(["1000", "-1.2345678", "0000100000", ".5"], k=n)
            points = [
                [rng.choice(["", random_number(rng)]) for _ in range(n)]
                for _ in range(3)
            ]
            for vector in (steps, *points):
                for k in range(0, n, 7):
                    cards.append("".join(map(layout.format, vector[k : k + 7])))
            text = deck(*(f"{card:72}{k:08}" for k, card in enumerate(cards)))
            ours = parse_deck(text.encode())
            values = [len(ours.steps), ours.alpha, ours.beta, ours.tau, ours.eps]
            values += [ours.nres, *ours.steps, *(v for x in ours.starts for v in x)]
            assert list(map(bits, values)) == gfortran(text).split()


def test_a_clean_deck():
    clean = parse()
    assert (clean.title, clean.starts, clean.warnings) == ("TITLE", [[1.5, -2.25]], [])
    assert clean.settings == {
        "step": [0.01, 0.02],
        "alpha": 3.0,
        "beta": 0.5,
        "tau": 1e-7,
        "eps": 1e-7,
        "stages": 11,
    }


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("tail", ["", "\n", "\n\n   \n", "\n\x1a"])
@pytest.mark.parametrize(
    ("encoding", "title"),
    [
        ("utf-8", "Müller 座標"),
        ("utf-8-sig", ""),
        ("utf-16", "座標回転法"),
        ("utf-16-be", "座標回転法"),
        ("utf-16-le", "TITLE"),
        ("utf-32", "TITLE"),
        ("latin-1", "Müller, été à Zürich"),
        ("shift_jis", "座標回転法のテスト"),
    ],
)
def test_a_deck_as_people_save_it(encoding, title, tail, ending):
    text = (deck(title=title).rstrip() + tail).replace("\n", ending)
    assert parse_deck(text.encode(encoding)) == replace(parse(), title=title)


@pytest.mark.parametrize(
    "lines",
    [
        ["2,3.0,0.5,1.0E-7,1.0E-7,10", "0.01, 0.02,", "1.5;-2.25"],
        ["2\t3.0\t0.5\t1.0E-7\t1.0E-7\t10", "\t0.01\t\t0.02", "1.5\t-2.25\t"],
        ["2 3.0 0.5 1.0E-7 1.0E-7 10", "0.01 0.02", "1.5 -2.25  THE START"],
    ],
)
def test_a_list_with_one_meaning_is_read_with_a_warning(lines):
    listed = parse(*lines)
    assert replace(listed, warnings=[]) == parse()
    assert len(listed.warnings) == 3


def test_a_list_may_leave_out_nres():
    assert parse("2, 3.0, 0.5, 1.0E-7, 1.0E-7", STEPS, START).nres == 0


@pytest.mark.parametrize("line", range(3))
@pytest.mark.parametrize("shift", range(-6, 25))
def test_a_shifted_line_is_never_misread(line, shift):
    lines = [SETTINGS, STEPS, START]
    indent = len(lines[line]) - len(lines[line].lstrip())
    lines[line] = " " * (indent + shift) + lines[line].lstrip()
    try:
        assert replace(parse(*lines), warnings=[]) == parse()
    except ValueError as error:
        assert f"line {line + 2}, columns" in str(error)


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ([SETTINGS, STEPS, "1 2"], "line 4, columns 1-10.*looks like a list"),
        ([SETTINGS, STEPS, "1,2"], "line 4, columns 1-10.*no decimal point"),
        ([SETTINGS, STEPS, "       1,5       2,5"], "line 4.*has a comma"),
        ([SETTINGS, STEPS, "1.0\t2.0\t3.0"], "has a tab.*list of 2 numbers"),
        ([SETTINGS, STEPS, "        12.5"], "runs on past column 10"),
        ([SETTINGS, STEPS, "       1.0       1.O"], r"columns 11-20 \(X 2\).*'1.O'"),
        ([SETTINGS, STEPS, "       NaN"], "not a number"),
        ([SETTINGS, STEPS, "   1.0E999"], "too large"),
        ([SETTINGS, STEPS, ""], "no starting point"),
        ([SETTINGS], "ends before line 3.*steps"),
        ([SETTINGS, "      0.01", START], r"\(step 2\).*zero.*implied decimals"),
        ([SETTINGS.replace("3.0", "  3"), STEPS], "3e-05.*ALPHA.*implied decimals"),
        ([SETTINGS.replace("0.5", "1.0"), STEPS], "BETA.*implied decimals"),
        ([SETTINGS.replace(" 2", " 0"), STEPS], "N must be at least 1"),
        ([" 8" + SETTINGS[2:], "       1.0" * 8], "columns 78-80.*at most seven"),
        (
            [" 8" + SETTINGS[2:], "       1.0" * 7, "1.0", "       1.0" * 7],
            "ends before line 6",
        ),
    ],
)
def test_a_faulty_deck_is_refused_with_its_place(lines, words):
    with pytest.raises(ValueError, match=words):
        parse(*lines)


@pytest.mark.parametrize(
    ("lines", "starts", "words"),
    [
        (["         3"], [[3e-5, 0]], "implied decimals"),
        (["      1000    250000"], [[0.01, 2.5]], "'1000' has no point.*0.01"),
        (["       1.0    250000"], [[1, 2.5]], "'250000' has no point.*2.5"),
        (
            ["       1.5", "     -2.25"],
            [[1.5, 0], [-2.25, 0]],
            "line 4 stops after 1 of",
        ),
        (["     1 2.5       1.0"], [[12.5, 1]], "blanks inside"),
        ([START + "       7.0"], [[1.5, -2.25]], "columns 28-30: '7.0' is ignored"),
        (["", START], [[0, 0], [1.5, -2.25]], "line 4 is blank"),
    ],
)
def test_what_is_legal_but_odd_gets_a_warning(lines, starts, words):
    odd = parse(SETTINGS, STEPS, *lines)
    assert odd.starts == starts
    assert re.search(words, odd.warnings[0])


def test_typed_zeros_and_a_short_last_line_of_a_point_get_no_warning():
    seven = "       1.0" * 6 + "         0"
    assert (
        parse(" 8" + SETTINGS[2:], "1.0       " * 7, "1.0", seven, "2.0").warnings == []
    )


def test_a_blank_last_line_can_finish_a_point():
    seven = "       1.0" * 7
    assert parse(" 8" + SETTINGS[2:], seven, "1.0", seven, "").starts == [[1] * 7 + [0]]


def test_a_huge_or_missing_file_is_refused(tmp_path):
    with pytest.raises(ValueError, match=r"huge\.dat: cannot be read"):
        read_deck(tmp_path / "huge.dat")
    with open(tmp_path / "huge.dat", "wb") as file:
        file.truncate(10_000_001)
    with pytest.raises(ValueError, match="over 10 MB"):
        read_deck(tmp_path / "huge.dat")


@settings(max_examples=300)
@given(
    keep=st.integers(0, 100),
    skip=st.integers(0, 100),
    noise=st.binary(max_size=100)
    | st.text("0123456789 .,;+-ED\t\n\r²１").map(str.encode),
)
def test_any_bytes_give_a_deck_or_a_clear_error(keep, skip, noise):
    clean = deck().encode()
    try:
        found = parse_deck(clean[:keep] + noise + clean[keep + skip :])
    except ValueError as error:
        assert type(error) is ValueError
        assert "line " in str(error) or "the file " in str(error)
    else:
        assert {len(x) for x in found.starts} == {len(found.steps)}
