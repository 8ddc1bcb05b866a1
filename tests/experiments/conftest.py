import contextlib

import pytest

from crowdship_jax.experiments.study import Study


@pytest.fixture(scope="module")
def figures():
    """The figure last drawn under each name, so that a test can read what it shows."""
    drawn, draw = {}, Study.figure

    @contextlib.contextmanager
    def draw_and_keep(study, name, *size):
        with draw(study, name, *size) as drawn[name]:
            yield drawn[name]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Study, "figure", draw_and_keep)
        yield drawn
