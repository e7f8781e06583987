import pytest
from matplotlib.figure import Figure


@pytest.fixture
def blank_pictures(monkeypatch):
    """Figures are still made, but not rendered, which is most of their cost. Other tests render them."""
    monkeypatch.setattr(Figure, "savefig", lambda *_, **__: None)
