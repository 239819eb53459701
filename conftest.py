"""The examples in the source's docstrings run as tests, each in an empty working folder."""

import pytest


@pytest.fixture(autouse=True)
def _empty_folder_for_an_example(request):
    if isinstance(request.node, pytest.DoctestItem):
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))


def pytest_itemcollected(item):
    """The examples of these packages start processes or draw figures."""
    packages = "launch", "sweep", "report", "serve", "export", "maps", "costs"
    if item.name.startswith(tuple(f"risemu.{package}." for package in packages)):
        item.add_marker("slow")
