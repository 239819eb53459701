"""The examples in the source's docstrings run as tests, each in an empty working folder."""

import pytest


@pytest.fixture(autouse=True)
def _empty_folder_for_an_example(request):
    if isinstance(request.node, pytest.DoctestItem):
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
