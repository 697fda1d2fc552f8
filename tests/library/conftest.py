from pathlib import Path

import pytest


def pytest_collection_modifyitems(items):
    """Here any warning that a test does not expect fails it: sound fits must be silent."""
    for item in items:
        if Path(__file__).parent in item.path.parents:
            item.add_marker(pytest.mark.filterwarnings("error"), append=False)


@pytest.fixture(params=["midpoint", "backward-euler", "forward-euler"])
def scheme(request):
    return request.param
