import numpy as np
import pytest
from problems import ROOT

from firecontact._runtime.errors import InstallationError
from firecontact._runtime.versions import check_scalars, judge


def test_the_versions_that_are_built_count_as_tested():
    built = dict(line.split("=") for line in (ROOT / "ci/versions").read_text().splitlines() if "=" in line)
    assert judge("Firedrake", built["FIREDRAKE_VERSION"]) is judge("PETSc", built["PETSC_VERSION"]) is None


@pytest.mark.parametrize(
    ("name", "version"), [("Firedrake", "2025.10.2"), ("Firedrake", "0.14.dev0"), ("PETSc", "3.24.5")]
)
def test_an_old_version_is_refused(name, version):
    with pytest.raises(InstallationError, match=f"{name} {version} is too old"):
        judge(name, version)


@pytest.mark.parametrize(
    ("name", "version"), [("Firedrake", "2026.4.1"), ("Firedrake", "2027.4.0.dev0"), ("PETSc", "3.27.0")]
)
def test_another_version_gets_a_warning(name, version):
    assert f"this is {version}" in judge(name, version)


@pytest.mark.parametrize("scalars", [np.complex128, np.float32])
def test_other_numbers_are_refused(scalars):
    with pytest.raises(InstallationError, match="real build"):
        check_scalars(scalars)
