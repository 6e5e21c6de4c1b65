import random

from nasa_stream import NASAClassifier
from nasa_stream.learners import features
from nasa_stream.learners.vocabulary import Vocabulary


def samples(count):
    """Ever new words, among them names that hash as a string does without being one."""
    rng = random.Random(0)
    odd = ["", 0, "w1", b"w1", ("w1", "w2"), hash("w2") % 2**60]
    for i in range(count):
        names = [f"w{rng.randrange(10 + i // 4)}" for _ in range(rng.randrange(6))]
        names += rng.sample(odd, 1) * (i % 5 == 0)
        yield {name: rng.random() for name in names}, rng.random() < 0.4


def test_words_found_by_their_hashes_give_the_same_model_as_a_dict(monkeypatch):
    def learn():
        model = NASAClassifier()
        scores = [(model.decision_one(x), model.step(x, y)) for x, y in samples(3000)]
        return scores, model.get_state()

    expected, find, found = learn(), Vocabulary.find, []
    monkeypatch.setattr(features, "MANY", 5)
    monkeypatch.setattr(Vocabulary, "find", lambda *args: found.append(find(*args)) or found[-1])
    assert learn() == expected
    assert sum(map(bool, found)) > 1500
