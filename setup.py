"""Only the list of packages: discovery in pyproject.toml cannot map conf/ into the package."""

from setuptools import find_packages, setup

setup(packages=[*find_packages(include=["neuralbp", "neuralbp.*"]), "neuralbp.conf"])
