import numpy as np
import pytest
from helpers import H3
from matplotlib.colors import to_rgb
from matplotlib.image import imread

import neuralbp as nb
from neuralbp.evaluation.figures import Figure, draw_curves
from neuralbp.evaluation.ledger import Row
from neuralbp.evaluation.plotting import COLOURS
from neuralbp.problems.problem import Problem


@pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
@pytest.mark.parametrize(("rate", "shots", "errors"), [(0.001, 10**6, 0), (0.002, 10**5, 50)])
def test_every_decoder_shows_at_a_single_error_rate(tmp_path, rate, shots, errors):
    stats = nb.Stats(shots, errors, iterations=shots)
    rows = [Row(label, label, {"p": rate, "code": "c"}, stats) for label in "ab"]
    problem = Problem.from_check_matrix(H3, error_rate=rate)
    draw_curves(Figure("plot"), rows, problem, 100, tmp_path)
    picture = imread(tmp_path / "plot.png")[..., :3]
    panel = picture[:, : picture.shape[1] * 2 // 3]  # without the legend
    for colour in COLOURS[:2]:
        assert (np.abs(panel - to_rgb(colour)).max(axis=-1) < 0.1).sum() > 50
