"""The tests mirror the packages, and the two subsets leave none of them out."""

from pathlib import Path

import pytest

import peerfield as pf

pytestmark = pytest.mark.quick

SOURCE = Path(pf.__file__).parent
PACKAGES = sorted(file.parent.name for file in SOURCE.glob("*/__init__.py"))


def is_marked(package, marker):
    files = (Path(__file__).parent / package).glob("test_*.py")
    return any(f"pytest.mark.{marker}" in file.read_text("utf-8") for file in files)


def has_kernels(package):
    return any(
        "\n@kernel\n" in file.read_text("utf-8") for file in (SOURCE / package).rglob("*.py")
    )


@pytest.mark.parametrize("package", PACKAGES)
def test_a_package_has_quick_tests(package):
    assert is_marked(package, "quick")


@pytest.mark.parametrize("package", [name for name in PACKAGES if has_kernels(name)])
def test_a_package_with_kernels_has_tests_under_bounds_checks(package):
    assert is_marked(package, "bounds")
