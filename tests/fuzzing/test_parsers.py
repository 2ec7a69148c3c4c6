import random

import pytest

from glmcred.errors import diverted_warnings
from tests.fuzzing.mutations import mutated
from tests.fuzzing.parsers import PARSERS


@pytest.mark.slow
@pytest.mark.parametrize("name", PARSERS)
def test_a_damaged_input_is_read_or_refused_in_glmcreds_own_words(tmp_path, name):
    parser, rng = PARSERS[name], random.Random(1)
    seeds = parser.seeds()
    with diverted_warnings():
        for seed in seeds:
            parser.parse(seed, tmp_path)
    verdicts = {parser.accepts(mutated(rng.choice(seeds), rng), tmp_path) for _ in range(100)}
    assert True in verdicts, "No changed input got through the whole parser."
