import pytest
from probe_plugins import build_probe

from pyonmf.plugins.catalog import locate


@pytest.fixture(scope="session")
def probe(tmp_path_factory):
    bundle = build_probe(tmp_path_factory.mktemp("plug-ins"))
    return locate(str(bundle), bundle)
