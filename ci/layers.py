"""Lays two venvs over the Firedrake that runs this script, and changes nothing in that Firedrake.

LAYERS/packages holds what setup.cfg requires and Firedrake lacks, for all checkouts.
VENV is thin: it holds this checkout alone, and sees the other two.

Usage: python ci/layers.py LAYERS VENV
"""

import configparser
import shutil
import site
import subprocess
import sys
import sysconfig
import venv
from importlib import metadata
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
COMPILED_TOGETHER = {"firedrake", "h5py", "mpi4py", "numpy", "petsc4py", "scipy"}


def site_packages(prefix: Path) -> Path:
    return Path(sysconfig.get_path("purelib", "venv", {"base": prefix}))


def create(prefix: Path, below: list[str]) -> None:
    """Make a venv that also sees the packages in the folders `below`, after its own."""
    venv.create(prefix, symlinks=True)
    lines = (f"import site; site.addsitedir({folder!r})\n" for folder in below)
    (site_packages(prefix) / "layers.pth").write_text("".join(lines))


def pip_install(prefix: Path, log: Path, *arguments: str | Path) -> int:
    with log.open("w") as file:
        command = [prefix / "bin/python", "-P", "-m", "pip", "install", *arguments]
        return subprocess.run(command, stdout=file, stderr=file, check=False).returncode


def fail(log: Path) -> None:
    tail = "\n".join(log.read_text(errors="replace").splitlines()[-20:])
    sys.exit(f"{tail}\npip failed. The log is {log}. Run the command again to resume.")


def requirements() -> list[str]:
    config = configparser.ConfigParser(interpolation=None)
    config.read(CHECKOUT / "setup.cfg", encoding="utf-8")
    listed = f"{config['options']['install_requires']}\n{config['options.extras_require']['dev']}"
    return ["setuptools>=77", *filter(None, listed.splitlines())]


def install_packages(layers: Path, below: list[str]) -> None:
    prefix, log, unfinished = layers / "packages", layers / "pip.log", layers / "unfinished"
    if unfinished.exists():  # pip cannot tell a package that it was stopped in from a whole one.
        shutil.rmtree(layers / "checkouts", ignore_errors=True)
        shutil.rmtree(prefix, ignore_errors=True)
    record = prefix / "requirements.txt"
    present = record.read_text().splitlines() if record.exists() else []
    missing = [requirement for requirement in requirements() if requirement not in present]
    if not missing:
        return
    print(f"Installing {', '.join(missing)} in {prefix}. The log is {log}.", flush=True)
    unfinished.touch()
    create(prefix, below)
    pins = [f"{found.name}=={found.version}" for found in metadata.distributions() if found.name in COMPILED_TOGETHER]
    (prefix / "constraints.txt").write_text("\n".join(pins))
    status = pip_install(prefix, log, "--constraint", prefix / "constraints.txt", *requirements())
    if status == 0:
        record.write_text("\n".join(present + missing))
    if status == 0 or (status > 0 and "Installing collected packages" not in log.read_text(errors="replace")):
        unfinished.unlink()
    if status:
        fail(log)


def install_checkout(layers: Path, prefix: Path, below: list[str]) -> None:
    print(f"Installing {CHECKOUT} in {prefix}.", flush=True)
    create(prefix, [str(site_packages(layers / "packages")), *below])
    log = layers / "pip.log"
    if pip_install(prefix, log, "--no-deps", "--no-build-isolation", "--editable", CHECKOUT):
        fail(log)
    finder = site_packages(prefix) / "checkout_finder.py"
    finder.unlink(missing_ok=True)
    finder.symlink_to(CHECKOUT / "ci/checkout_finder.py")
    finder.with_suffix(".pth").write_text("import checkout_finder\n")
    # The scripts of the lower layers name their own Python, which does not see this checkout.
    for tool in ("mypy", "pip", "pip3", "pytest"):
        script = prefix / "bin" / tool
        script.write_text(f'#!/bin/sh\nexec "${{0%/*}}/python" -P -m {tool.removesuffix("3")} "$@"\n')
        script.chmod(0o755)
    (prefix / "firedrake-python").write_text(sys.executable)


def main(layers: Path, prefix: Path) -> None:
    if sys.version_info[:2] < (3, 11):  # noqa: UP036
        sys.exit(f"firecontact needs Python 3.11 or later, and the active Firedrake has {sys.version.split()[0]}.")
    recipe, stamp = (CHECKOUT / "setup.cfg").read_bytes() + Path(__file__).read_bytes(), prefix / "recipe"
    if stamp.exists() and stamp.read_bytes() == recipe:
        return
    stamp.unlink(missing_ok=True)
    below = [folder for folder in sys.path if folder in (*site.getsitepackages(), site.getusersitepackages())]
    install_packages(layers, below)
    install_checkout(layers, prefix, below)
    stamp.write_bytes(recipe)


if __name__ == "__main__":
    try:
        main(*map(Path, sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)
