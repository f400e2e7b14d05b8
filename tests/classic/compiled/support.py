"""Small Fortran models, and their values by gfortran alone."""

import re
import struct
import subprocess
from pathlib import Path

OLD = Path(__file__).parent / "old"
CARDS = "       1.0       2.0\n"
FILLS_PARS = "      COMMON /PARS/ C(2)\n      C(1) = 1\n      C(2) = 2\n"
POINTS = [(0.0, 0.0), (0.3, -7.1), (1.5, 2.5), (0.3, -7.1)]
DOUBLE = ["-fdefault-real-8", "-fdefault-double-8"]
# For tests of other things, this saves the second build and the check.
UNCHECKED = {"precision": "double", "flags": ["-O2"]}

DRIVER = """\
      DIMENSION X(25)
      {setup}
      OPEN(91,FILE='points')
      OPEN(92,FILE='values')
   10 READ(91,*,END=20) X(1),X(2)
      CALL MODEL(2,F,X,0.)
      WRITE(92,'(ES26.17E3)') DBLE(F)
      GO TO 10
   20 END
"""


def fortran(text):
    """Return fixed-form source for statements that are parted by new lines or by ;."""
    statements = text.replace("\n", ";").split(";")
    parts = (re.fullmatch(r"\s*(\d*)\s*(.*)", line) for line in statements)
    return "".join(f"{part[1]:6}{part[2]}\n" for part in parts if part[2])


def model(body, rest=""):
    return fortran(f"SUBROUTINE MODEL(N,F,X,R); DIMENSION X(N); {body}; END; {rest}")


def save(name, text):
    Path(name).write_text(text)
    return Path(name)


def put_data_files():
    save("c.dat", "1.0 2.0\n")
    Path("h.bin").write_bytes(struct.pack("i4fi", 16, 1, 2, 3, 4, 16))


def by_gfortran_alone(*arguments, setup=None):
    """Return the values at POINTS of these files and flags, under a plain driver."""
    save("driver.f", DRIVER.format(setup=f"CALL {setup}" if setup else ""))
    save("points", "".join(f"{a} {b}\n" for a, b in POINTS))
    command = ["gfortran", "-std=legacy", "-w", "-ffp-contract=off", "driver.f"]
    subprocess.run([*command, *arguments], check=True)
    subprocess.run("./a.out", input=CARDS.encode(), check=True, capture_output=True)
    return list(map(float, Path("values").read_text().split()))


def values(loaded):
    return list(map(loaded, POINTS))
