"""Build the library that gives a C or Fortran program -snes_type aa: python -m snes_aa.shim"""

import argparse
import os
import shlex
import subprocess
import sys
from pathlib import Path

# PETSc derives the name of the function that it calls from this.
LIBRARY = "libsnesaa.so"
# It needs no header and no linking: the program has brought its own PETSc, of whatever version.
SOURCE = """
int PetscPythonInitialize(const char *, const char *), SNESRegister(const char *, int (*)(void *));
int SNESSetType(void *, const char *), SNESPythonSetType(void *, const char *);
int PetscObjectChangeTypeName(void *, const char *);

static int create(void *snes)
{
  int error = PetscPythonInitialize("%s", 0);
  /* SNESSetType would destroy the line search, with its checks, if the old type had a name. */
  if (!error) error = PetscObjectChangeTypeName(snes, 0);
  if (!error) error = SNESSetType(snes, "python");
  return error ? error : SNESPythonSetType(snes, "snes_aa.AndersonSNES");
}

int PetscDLLibraryRegister_snesaa(void) { return SNESRegister("aa", create); }
"""


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m snes_aa.shim", description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", default=Path(), help="where to put it")
    library = parser.parse_args().folder.absolute() / LIBRARY
    python = "".join(f"\\{byte:03o}" for byte in os.fsencode(sys.executable))
    compiler = shlex.split(os.environ.get("CC") or "cc")
    flags = ["-shared", "-fPIC", *["-undefined", "dynamic_lookup"] * (sys.platform == "darwin")]
    try:
        library.parent.mkdir(parents=True, exist_ok=True)
        command = [*compiler, *flags, "-x", "c", "-", "-o", str(library)]
        subprocess.run(command, input=SOURCE % python, text=True, check=True)
    except (OSError, subprocess.CalledProcessError) as error:
        sys.exit(f"cannot build {library}: {error}. The variable CC names the C compiler")
    print(f"Run your program with: -dll_append {shlex.quote(str(library))} -snes_type aa")


if __name__ == "__main__":
    main()
